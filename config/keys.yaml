# API keys for agents and for an app's users. docs/keys.md explains both services.
listen: ${LISTEN:-127.0.0.1:8080}
publicUrl: ${PUBLIC_URL:-http://127.0.0.1:8080}
log: { access: all } # a line for each request, with the id of the key that made it

authenticators:
  agent-keys: { type: api-key, format: agenthub }
  agent-jwt: { type: issued-jwt, token: agent-session }
  user-keys: { type: api-key, format: mcp }

tokens:
  agent-session: # what an agent gets for its key
    algorithm: HS256
    secret: ${JWT_SECRET}
    audience: agents
    ttl: 15m
  to-app: # what the app gets in place of any credential; its keys are generated
    audience: app

services:
  agents:
    authenticate: [agent-keys, agent-jwt]
    keys: agent-keys
    token: agent-session
  registration:
    keys: user-keys
    secret: ${APP_SECRET}
    scopes: [read]

upstreams:
  app:
    url: ${APP_URL:-http://127.0.0.1:3000}
    credential: { type: jwt, token: to-app }

routes:
  - name: mcp # JSON-RPC posts its reads too, so the call decides the scope. docs/mcp.md has the rules
    match: { path: /api/mcp }
    authenticate: [user-keys, agent-keys, agent-jwt]
    require: { scopes: [read] }
    mcp:
      tools: { "get_*": read, "list_*": read, "search*": read, "*": write }
      methods:
        "*.get": read
        "*.list": read
        "*.search": read
        "*/list": read
        resources/read: read
        prompts/get: read
        "*": write
      audience: agents # a JWT counts on an MCP route only if it is meant for it
    rateLimit: { requests: 600, per: 1m }
    upstream: app
  - name: read
    match: { methods: [GET] }
    authenticate: [agent-keys, agent-jwt, user-keys]
    require: { scopes: [read] }
    rateLimit: { requests: 600, per: 1m }
    upstream: app
  - name: write
    match: { path: /** }
    authenticate: [agent-keys, agent-jwt]
    require: { scopes: [write] }
    rateLimit: { requests: 60, per: 1m, by: key }
    upstream: app

tests:
  - request: GET /items
    expect: { route: read, status: 401 }
  - request: POST /items
    as: { subject: reader, scopes: [read] }
    expect: { route: write, status: 403 }
  - name: a registered key may read by JSON-RPC
    request: POST /api/mcp
    headers: { Content-Type: application/json }
    body: '{"jsonrpc": "2.0", "id": 1, "method": "page.list"}'
    as: { subject: ada, scopes: [read], authenticator: user-keys }
    expect: { route: mcp, status: 200 }
  - name: but not write
    request: POST /api/mcp
    headers: { Content-Type: application/json }
    body: '{"jsonrpc": "2.0", "id": 1, "method": "page.delete"}'
    as: { subject: ada, scopes: [read], authenticator: user-keys }
    expect: { status: 403, code: insufficient_scope }
  - request: POST /api/v1/agents
    as: { subject: worker, roles: [agent] }
    expect: { status: 403 }

# OAuth and per-tool permissions before an MCP server that has no authentication. docs/mcp.md explains each part.
#
#   postern check -c config/mcp.yaml --env-file .env

publicUrl: ${PUBLIC_URL} # clients are given this address and /mcp
secret: ${POSTERN_SECRET} # openssl rand -hex 32

authenticators:
  # Who the user is. At your provider, allow the redirect PUBLIC_URL/oauth2/callback.
  sso:
    type: oidc
    issuer: ${OIDC_ISSUER}
    clientId: ${OIDC_CLIENT_ID}
    clientSecret: ${OIDC_CLIENT_SECRET}
    scopes: openid profile email offline_access
    recheck: 15m # someone whom the provider drops loses their grants within this time
  oauth: { type: issued-jwt, service: oauth-server }
  mcp-keys: { type: api-key, format: mcp } # for scripts, from "postern keys create"

services:
  oauth-server:
    login: sso
    scopes:
      docs:read: { description: Search and read pages }
      docs:write: { description: Create and delete pages, roles: [editor, admin] }
  account: { authenticate: sso } # users revoke clients at /profile/clients

upstreams:
  docs:
    url: ${MCP_SERVER_URL:-http://127.0.0.1:3000}
    preserveHost: false # MCP servers on loopback tend to refuse any other Host

routes:
  - name: mcp
    match: { path: /mcp }
    authenticate: [oauth, mcp-keys]
    # Without this rule, anyone who can log in gets in. An agent has no address, so emailDomains would refuse its keys.
    # require: { when: "identity.authenticator == 'mcp-keys' || identity.email.endsWith('@example.com')" }
    mcp:
      tools: # a tool that is not listed is hidden and denied
        search: docs:read
        "get_*": docs:read
        "create_*": docs:write
        "delete_*": docs:write
      methods:
        "resources/*": docs:read
        "prompts/*": docs:read
        completion/complete: docs:read
        logging/setLevel: []
    upstream: docs

tests:
  - request: POST /mcp
    expect: { route: mcp, status: 401 }
  - name: a reader may search
    request: POST /mcp
    headers: { Content-Type: application/json }
    body: '{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "search"}}'
    as: { subject: ada, email: ada@example.com, scopes: docs:read }
    expect: { status: 200 }
  - name: so may a script with a key
    request: POST /mcp
    headers: { Content-Type: application/json }
    body: '{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "search"}}'
    as: { subject: nightly, scopes: docs:read, authenticator: mcp-keys }
    expect: { status: 200 }
  - name: a reader may not delete
    request: POST /mcp
    headers: { Content-Type: application/json }
    body: '{"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": {"name": "delete_page"}}'
    as: { subject: ada, email: ada@example.com, scopes: docs:read }
    expect: { status: 403, code: insufficient_scope }

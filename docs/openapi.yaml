openapi: 3.1.0
info:
  title: Postern key services
  version: "1"
  description: >-
    The agents service and the registration service. Each is off unless the configuration names it, and its
    `prefix` goes before these paths. Any call may also answer 503 while the store is down, and 413 for a body
    over `limits.bodySize`. A page of a list that goes on has a `Link` header with `rel="next"`.
  license: { name: MIT, identifier: MIT }
security:
  - bearer: []
  - key: []

paths:
  /api/v1/agents:
    post:
      operationId: createAgent
      summary: Create an agent
      tags: [agents]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, displayName, role]
              properties:
                name: { type: string, pattern: "^[a-z0-9][a-z0-9-]{0,63}$" }
                displayName: { $ref: "#/components/schemas/Name" }
                role: { $ref: "#/components/schemas/Role" }
      responses:
        "201":
          description: The agent.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Agent" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "409": { $ref: "#/components/responses/Conflict" }
        default: { $ref: "#/components/responses/Other" }
    get:
      operationId: listAgents
      summary: List agents, oldest first
      tags: [agents]
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Offset"
      responses:
        "200":
          description: One page of agents.
          content:
            application/json:
              schema: { type: array, items: { $ref: "#/components/schemas/Agent" } }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/agents/{id}/suspend:
    parameters:
      - $ref: "#/components/parameters/Id"
    post:
      operationId: suspendAgent
      summary: Stop an agent's keys and JWTs
      tags: [agents]
      requestBody:
        content:
          application/json:
            schema: { type: object, additionalProperties: false }
      responses:
        "200": { $ref: "#/components/responses/ChangedAgent" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/agents/{id}/resume:
    parameters:
      - $ref: "#/components/parameters/Id"
    post:
      operationId: resumeAgent
      summary: Let them work again
      tags: [agents]
      requestBody:
        content:
          application/json:
            schema: { type: object, additionalProperties: false }
      responses:
        "200": { $ref: "#/components/responses/ChangedAgent" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/agents/{id}/role:
    parameters:
      - $ref: "#/components/parameters/Id"
    put:
      operationId: setAgentRole
      summary: Change an agent's role
      tags: [agents]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [role]
              properties:
                role: { $ref: "#/components/schemas/Role" }
      responses:
        "200": { $ref: "#/components/responses/ChangedAgent" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/agents/{id}/tokens:
    parameters:
      - $ref: "#/components/parameters/Id"
    post:
      operationId: issueToken
      summary: Issue a key to an agent
      tags: [agents]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                scopes: { $ref: "#/components/schemas/ScopeFlags" }
                expiresAt: { $ref: "#/components/schemas/OptionalTime" }
                name: { $ref: "#/components/schemas/Name" }
                tenant: { $ref: "#/components/schemas/ExternalId" }
      responses:
        "201": { $ref: "#/components/responses/NewToken" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }
    get:
      operationId: listTokens
      summary: List an agent's keys, newest first
      tags: [agents]
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Offset"
      responses:
        "200":
          description: One page of keys, without their secrets.
          content:
            application/json:
              schema:
                type: array
                items: { $ref: "#/components/schemas/Token", type: object, unevaluatedProperties: false }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/tokens/{id}:
    parameters:
      - $ref: "#/components/parameters/Id"
    delete:
      operationId: revokeToken
      summary: Revoke an agent's key
      tags: [agents]
      responses:
        "204": { $ref: "#/components/responses/Revoked" }
        "400": { $ref: "#/components/responses/AlreadyRevoked" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/tokens/{id}/rotate:
    parameters:
      - $ref: "#/components/parameters/Id"
    post:
      operationId: rotateToken
      summary: Issue a key's successor, and end the old key after an overlap
      description: A key that is revoked, expired or already rotated gets 400.
      tags: [agents]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                overlap:
                  {
                    type: string,
                    default: 24h,
                    description: "A duration such as `0s`, `10m` or `7d`, up to `365d`.",
                  }
      responses:
        "201": { $ref: "#/components/responses/NewToken" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/sessions:
    post:
      operationId: exchangeToken
      summary: Exchange an agent's key for a JWT
      description: An unknown, a revoked and an expired key all get the same 401.
      tags: [agents]
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [apiToken]
              properties:
                apiToken: { type: string, minLength: 1, maxLength: 1024 }
      responses:
        "200":
          description: The JWT.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [jwt, expiresIn, agentId, agentName, agentRole]
                properties:
                  jwt: { type: string }
                  expiresIn:
                    {
                      type: integer,
                      description: Seconds. Less than the token's `ttl` if the key ends sooner.,
                    }
                  agentId: { type: string, format: uuid }
                  agentName: { type: string }
                  agentRole: { $ref: "#/components/schemas/Role" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        default: { $ref: "#/components/responses/Other" }

  /api/v1/audit:
    get:
      operationId: listAudit
      summary: Read the audit trail, newest first
      tags: [agents]
      parameters:
        - { name: event, in: query, schema: { type: string } }
        - { name: actor, in: query, schema: { type: string } }
        - { name: target, in: query, schema: { type: string } }
        - { name: since, in: query, schema: { $ref: "#/components/schemas/Time" } }
        - { name: until, in: query, schema: { $ref: "#/components/schemas/Time" } }
        - {
            name: cursor,
            in: query,
            schema: { type: integer },
            description: The `nextCursor` of the page before.,
          }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
      responses:
        "200":
          description: One page of events.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [events, nextCursor]
                properties:
                  events: { type: array, items: { $ref: "#/components/schemas/AuditEvent" } }
                  nextCursor: { type: [integer, "null"] }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotAdmin" }
        default: { $ref: "#/components/responses/Other" }

  /api/api-keys/register:
    post:
      operationId: registerKey
      summary: Issue a key to one of the app's users
      tags: [registration]
      security:
        - registrationToken: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [userId, workspaceId, name]
              properties:
                userId: { $ref: "#/components/schemas/ExternalId" }
                workspaceId: { $ref: "#/components/schemas/ExternalId" }
                name: { $ref: "#/components/schemas/Name" }
                scopes:
                  {
                    type: array,
                    items: { type: string },
                    description: Some of the service's. By default all.,
                  }
                expiresAt: { $ref: "#/components/schemas/OptionalTime" }
      responses:
        "201":
          description: The key, shown this once.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [id, key, prefix, name, scopes, createdAt, expiresAt]
                properties:
                  id: { type: string, format: uuid }
                  key: { type: string }
                  prefix: { type: string }
                  name: { type: string }
                  scopes: { type: array, items: { type: string } }
                  createdAt: { $ref: "#/components/schemas/Time" }
                  expiresAt: { $ref: "#/components/schemas/OptionalTime" }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotMember" }
        "409": { $ref: "#/components/responses/Conflict" }
        default: { $ref: "#/components/responses/Other" }

  /api/api-keys:
    get:
      operationId: listOwnKeys
      summary: List the caller's keys in their workspace, newest first
      tags: [registration]
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Offset"
      responses:
        "200":
          description: One page of keys, without their secrets.
          content:
            application/json:
              schema:
                type: array
                items:
                  $ref: "#/components/schemas/Key"
                  type: object
                  unevaluatedProperties: false
                  required: [scopes]
                  properties:
                    scopes: { type: array, items: { type: string } }
        "400": { $ref: "#/components/responses/Malformed" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotMember" }
        default: { $ref: "#/components/responses/Other" }

  /api/api-keys/{id}:
    parameters:
      - $ref: "#/components/parameters/Id"
    delete:
      operationId: revokeOwnKey
      summary: Revoke one of the caller's keys
      tags: [registration]
      responses:
        "204": { $ref: "#/components/responses/Revoked" }
        "400": { $ref: "#/components/responses/AlreadyRevoked" }
        "401": { $ref: "#/components/responses/Unauthenticated" }
        "403": { $ref: "#/components/responses/NotMember" }
        "404": { $ref: "#/components/responses/NotFound" }
        default: { $ref: "#/components/responses/Other" }

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer, description: A key or a JWT. }
    key: { type: apiKey, in: header, name: X-API-Key }
    registrationToken: { type: apiKey, in: header, name: x-registration-token }

  parameters:
    Id: { name: id, in: path, required: true, schema: { type: string, format: uuid } }
    Limit: { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 1000 } }
    Offset: { name: offset, in: query, schema: { type: integer, minimum: 0, default: 0 } }

  responses:
    NewToken:
      description: The key. `secret` is the whole of it, shown this once.
      content:
        application/json:
          schema:
            $ref: "#/components/schemas/Token"
            type: object
            unevaluatedProperties: false
            required: [secret]
            properties:
              secret: { type: string }
    ChangedAgent:
      description: The agent. The change holds on every worker and replica.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Agent" }
    Revoked:
      description: No worker or replica accepts the key, or a JWT exchanged for it.
    Malformed:
      description: The request is wrong. `error` names the field.
      content: &denial
        application/json:
          schema: { $ref: "#/components/schemas/Denial" }
    AlreadyRevoked: { description: The key is already revoked., content: *denial }
    Unauthenticated: { description: The credential is missing or not valid., content: *denial }
    NotAdmin:
      {
        description: "The caller is no admin, or the agent that would get a key is suspended.",
        content: *denial,
      }
    NotMember:
      {
        description: "The user is suspended, or does not belong to a workspace or to this one.",
        content: *denial,
      }
    NotFound: { description: Nothing that the caller may manage has this id., content: *denial }
    Conflict:
      { description: "The agent's name is taken, or the user has `maxKeys` active keys.", content: *denial }
    Other: { description: Any other denial., content: *denial }

  schemas:
    Time: { type: string, format: date-time }
    OptionalTime: { type: [string, "null"], format: date-time }
    Name: { type: string, minLength: 1, maxLength: 128 }
    ExternalId: { type: string, minLength: 1, maxLength: 256 }
    Role: { type: string, enum: [admin, agent] }
    ScopeFlags:
      type: object
      description: A scope that is `false` is not granted, and answers leave it out.
      maxProperties: 100
      additionalProperties: { type: boolean }
    Denial:
      type: object
      additionalProperties: false
      required: [error, code]
      properties:
        error: { type: string }
        code: { type: string }
    Agent:
      type: object
      additionalProperties: false
      required: [id, name, displayName, role, status, createdAt, updatedAt]
      properties:
        id: { type: string, format: uuid }
        name: { type: string }
        displayName: { type: string }
        role: { $ref: "#/components/schemas/Role" }
        status: { type: string, enum: [active, suspended] }
        createdAt: { $ref: "#/components/schemas/Time" }
        updatedAt: { $ref: "#/components/schemas/Time" }
    Key:
      type: object
      required: [id, name, prefix, status, createdAt, expiresAt, lastUsedAt, revokedAt]
      properties:
        id: { type: string, format: uuid }
        name: { type: string }
        prefix: { type: string }
        status: { type: string, enum: [active, expired, revoked] }
        createdAt: { $ref: "#/components/schemas/Time" }
        expiresAt: { $ref: "#/components/schemas/OptionalTime" }
        lastUsedAt: { $ref: "#/components/schemas/OptionalTime" }
        revokedAt: { $ref: "#/components/schemas/OptionalTime" }
    Token:
      $ref: "#/components/schemas/Key"
      type: object
      required: [agentId, scopes, tenant]
      properties:
        agentId: { type: string, format: uuid }
        scopes: { $ref: "#/components/schemas/ScopeFlags" }
        tenant: { type: [string, "null"] }
    AuditEvent:
      type: object
      additionalProperties: false
      required: [id, event, time, actor, target, clientAddress, payload, payloadHash]
      properties:
        id: { type: string, format: uuid }
        event: { type: string }
        time: { $ref: "#/components/schemas/Time" }
        actor: { type: string }
        target: { type: string }
        clientAddress: { type: [string, "null"] }
        payload: { type: object }
        payloadHash: { type: string, pattern: "^[0-9a-f]{64}$", description: The payload's SHA-256. }

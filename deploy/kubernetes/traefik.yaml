# Traefik asks the Helm release "postern" about every request to the Service "app".
# All of it is in the namespace "default", with a Gateway named "public". Traefik needs both its
# kubernetesGateway and kubernetesCRD providers, and the CRDs of 3.6.9 or later. Behind a load balancer that
# sets X-Forwarded-For and -Proto, name it in the entry point's forwardedHeaders.trustedIPs. Never name one that only
# passes TCP on.
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: postern
spec:
  chain:
    middlewares:
      - name: postern-clear
      - name: postern-check
---
# A trusted load balancer passes these on from its clients, who could then choose what Postern judges.
# Once they are removed, Traefik fills in the check from the request itself.
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: postern-clear
spec:
  headers:
    customRequestHeaders:
      X-Forwarded-Method: ""
      X-Forwarded-Host: ""
      X-Forwarded-Uri: ""
      X-Forwarded-Prefix: ""
---
# Never put this on a route by itself: use the chain "postern".
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: postern-check
spec:
  forwardAuth:
    address: http://postern-forward-auth.default.svc:8081/forward
    # The entry point decides whom to believe. Traefik asks for this value until it drops the option.
    trustForwardHeader: true
    maxResponseBodySize: 65536
    # The app gets these as Postern answers them. One that the answer lacks is removed.
    authResponseHeaders:
      - X-Auth-Request-User
      - X-Auth-Request-Email
      - X-Auth-Request-Preferred-Username
      - X-Auth-Request-Groups
      - X-Auth-Request-Roles
      - X-Auth-Request-Scopes
      - X-Auth-Request-Tenant
      - X-Auth-Request-Authenticator
      - X-Request-Id
      - Authorization
      - X-API-Key
      - Cookie
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: app
spec:
  parentRefs:
    - name: public
  hostnames: [app.example.com]
  rules:
    - filters:
        - type: ExtensionRef
          extensionRef:
            group: traefik.io
            kind: Middleware
            name: postern
        # With these a client could claim another path, address or certificate, or open a tunnel that nobody checks.
        - type: RequestHeaderModifier
          requestHeaderModifier:
            remove: [X-Original-URL, X-Original-URI, Forwarded, Client-Cert, Client-Cert-Chain, Upgrade]
      backendRefs:
        - name: app
          port: 80
    # The same for WebSockets, which keep their Upgrade. It is set anew, as a client may send two.
    - matches:
        - headers: [{ name: Upgrade, value: websocket }]
      filters:
        - type: ExtensionRef
          extensionRef:
            group: traefik.io
            kind: Middleware
            name: postern
        - type: RequestHeaderModifier
          requestHeaderModifier:
            set: [{ name: Upgrade, value: websocket }]
            remove: [X-Original-URL, X-Original-URI, Forwarded, Client-Cert, Client-Cert-Chain]
      backendRefs:
        - name: app
          port: 80
---
# What Postern serves itself, with no check before it. Add the paths of the services that you turn on.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: postern
spec:
  parentRefs:
    - name: public
  hostnames: [app.example.com]
  rules:
    - matches:
        - path: { type: PathPrefix, value: /oauth2 }
        - path: { type: Exact, value: /.well-known/jwks.json }
      backendRefs:
        - name: postern
          port: 8080

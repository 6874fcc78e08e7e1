# Postern in the app's own pod. The app listens on 127.0.0.1, so nothing reaches it but through Postern.
# It needs Kubernetes 1.30 or later. Set the two images, and make the secret first:
#
#   kubectl create secret generic app-postern --from-literal=CI_KEY="$(openssl rand -hex 32)"
apiVersion: v1
kind: ConfigMap
metadata:
  name: app-postern
data:
  postern.yaml: |
    listen: "[::]:8080" # IPv4 and IPv6
    ops: { listen: "[::]:9090" } # the kubelet probes the pod's address
    shutdown: { delay: 5s, timeout: 25s } # together, the app's preStop pause
    limits: { keepAlive: 150s } # longer than your ingress keeps an idle connection
    authenticators:
      keys:
        type: static-key
        keys:
          - subject: ci-bot
            key: ${file:/secrets/CI_KEY}
    upstreams:
      app: { url: "http://127.0.0.1:3000" }
    routes:
      - name: app
        match: { path: /** }
        authenticate: [keys]
        upstream: app
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: app }
  template:
    metadata:
      labels: { app.kubernetes.io/name: app }
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      # Not a native sidecar: that gets SIGTERM only once the app has gone, too late to drain.
      containers:
        - name: postern
          image: registry.example.com/postern:0.1.0
          ports:
            - { name: http, containerPort: 8080 }
            - { name: ops, containerPort: 9090 }
          startupProbe:
            httpGet: { path: /readyz, port: ops }
            periodSeconds: 1
            failureThreshold: 60
          # The kubelet cannot reach the app on 127.0.0.1. This container can, and has Node whatever the app's has.
          readinessProbe:
            exec:
              command:
                - node
                - -e
                - >-
                  net.connect(3000, "127.0.0.1", () =>
                  http.get("http://127.0.0.1:9090/readyz", ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1)))
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: ops }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 50m, memory: 192Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          # Whole folders: Kubernetes never updates a subPath.
          volumeMounts:
            - { name: postern-config, mountPath: /etc/postern, readOnly: true }
            - { name: postern-secrets, mountPath: /secrets, readOnly: true }
        - name: app
          image: registry.example.com/app:1.0.0
          env:
            - { name: HOST, value: 127.0.0.1 }
            - { name: PORT, value: "3000" }
          # Holds back the app's SIGTERM while Postern drains. The rest of the grace period is the app's.
          lifecycle:
            preStop:
              sleep: { seconds: 30 }
      volumes:
        - name: postern-config
          configMap: { name: app-postern }
        - name: postern-secrets
          secret: { secretName: app-postern }
---
apiVersion: v1
kind: Service
metadata:
  name: app
spec:
  selector: { app.kubernetes.io/name: app }
  ports:
    - { name: http, port: 80, targetPort: 8080 }
---
# Holds even if the app listens on every address. Add a rule for 9090 to let Prometheus in.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: app
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: app }
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 8080

image:
  # Required: build the Dockerfile, and push it to your own registry.
  repository: ""
  # By default the chart's appVersion. Quote one such as "1.10" or "0123456", which YAML would read as 1.1 and 42798.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

replicaCount: 1

# Postern's configuration, as in postern.yaml. With no routes, every request is denied.
# The chart sets listen, ops, forwardAuth, tls, store and shutdown. Keep secrets out: this becomes a ConfigMap.
config: {}

# Names of Secrets that exist already.
existingSecrets:
  # Each key becomes a variable, for ${KEY}. A change needs a restart.
  env: []
  # Each key becomes a file, for ${file:/secrets/NAME/KEY}. A change is picked up.
  files: []
  # A kubernetes.io/tls Secret, for https on the public listener. A renewal is picked up.
  tls: ""

store:
  # sqlite: one replica, on a volume.
  # postgres: any number. existingSecrets.env must give DATABASE_URL and POSTERN_SECRET.
  # none: any number, for a configuration that stores nothing.
  type: sqlite
  size: 1Gi
  storageClass: ""
  existingClaim: ""

service:
  type: ClusterIP
  port: 8080
  # PreferDualStack gives it an address of each family. By default it has the cluster's first.
  ipFamilyPolicy: ""
  # What an ingress or a mesh should speak to it, such as kubernetes.io/h2c for gRPC with config.http2 and no TLS.
  appProtocol: ""
  annotations: {}

forwardAuth:
  enabled: false
  # Required when enabled: the ingress's pods, as NetworkPolicy peers. Answers hold upstream credentials.
  allowFrom: []

metrics:
  # Prometheus's pods, as NetworkPolicy peers. With none, only the kubelet reaches the ops listener.
  allowFrom: []
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}

networkPolicy:
  # Turn it off only if something else, such as a mesh, guards the private listeners.
  enabled: true
  # Who may reach the public listener. With none, everyone.
  allowFrom: []

# Only with several replicas: with one, it would block every node drain or promise nothing.
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

shutdown:
  # Time for ingresses to notice that the pod is going.
  delaySeconds: 5
  timeoutSeconds: 25

# For one worker under load, as docs/performance.md measures it. Each further worker needs as much again.
resources:
  requests: { cpu: 100m, memory: 192Mi }
  limits: { memory: 512Mi }

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 1000
  runAsGroup: 1000
  fsGroup: 1000
  # Otherwise each mount makes the store's files readable by the group.
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }

securityContext:
  readOnlyRootFilesystem: true
  allowPrivilegeEscalation: false
  capabilities: { drop: [ALL] }

env: []
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}

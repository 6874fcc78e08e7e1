{{- $sqlite := eq .Values.store.type "sqlite" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "postern.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "postern.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicaCount }}
  selector:
    matchLabels:
      {{- include "postern.selector" . | nindent 6 }}
  strategy:
    {{- if $sqlite }}
    type: Recreate
    {{- else }}
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
    {{- end }}
  template:
    metadata:
      labels:
        {{- include "postern.labels" . | nindent 8 }}
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      annotations:
        # Any other change is reloaded in place, with no restart.
        checksum/start-options: {{ list (include "postern.ownOptions" .) (pick .Values.config "workers" "limits" "http2") | toJson | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.shutdown.delaySeconds .Values.shutdown.timeoutSeconds 10 }}
      securityContext: {{ toJson .Values.podSecurityContext }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      affinity: {{ toJson .Values.affinity }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "postern.selector" . | nindent 14 }}
      {{- with .Values.image.pullSecrets }}
      imagePullSecrets:
        {{- range . }}
        - name: {{ include "postern.text" . | quote }}
        {{- end }}
      {{- end }}
      containers:
        - name: postern
          image: {{ printf "%s:%s" .Values.image.repository (include "postern.text" (.Values.image.tag | default .Chart.AppVersion)) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          securityContext: {{ toJson .Values.securityContext }}
          resources: {{ toJson .Values.resources }}
          env: {{ toJson .Values.env }}
          {{- with .Values.existingSecrets.env }}
          envFrom:
            {{- range . }}
            - secretRef: { name: {{ include "postern.text" . | quote }} }
            {{- end }}
          {{- end }}
          ports:
            - { name: public, containerPort: 8080 }
            - { name: ops, containerPort: 9090 }
            {{- if .Values.forwardAuth.enabled }}
            - { name: forward-auth, containerPort: 8081 }
            {{- end }}
          startupProbe:
            httpGet: { path: /healthz, port: ops }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: ops }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /healthz, port: ops }
            timeoutSeconds: 5
          # Whole folders: Kubernetes never updates a subPath.
          volumeMounts:
            - { name: config, mountPath: /etc/postern, readOnly: true }
            {{- if $sqlite }}
            - { name: data, mountPath: /data }
            {{- end }}
            {{- if .Values.existingSecrets.tls }}
            - { name: tls, mountPath: /tls, readOnly: true }
            {{- end }}
            {{- range $index, $name := .Values.existingSecrets.files }}
            - { name: secret-{{ $index }}, mountPath: /secrets/{{ include "postern.text" $name }}, readOnly: true }
            {{- end }}
      volumes:
        - name: config
          configMap: { name: {{ include "postern.name" . }} }
        {{- if $sqlite }}
        - name: data
          persistentVolumeClaim: { claimName: {{ .Values.store.existingClaim | default (include "postern.name" .) | include "postern.text" | quote }} }
        {{- end }}
        {{- with .Values.existingSecrets.tls }}
        - name: tls
          secret: { secretName: {{ include "postern.text" . | quote }} }
        {{- end }}
        {{- range $index, $name := .Values.existingSecrets.files }}
        - name: secret-{{ $index }}
          secret: { secretName: {{ include "postern.text" $name | quote }} }
        {{- end }}

# Stops the operator, restores whatever is still changed, and takes the finalizers off.
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ include "saferegion.name" . }}-restore
  namespace: {{ .Release.Namespace }}
  labels: {{- include "saferegion.labels" . | nindent 4 }}
  annotations:
    helm.sh/hook: pre-delete
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  template:
    spec:
      {{- include "saferegion.pod" . | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: restore
          {{- include "saferegion.container" . | nindent 10 }}
          args:
            - restore
            - --stop={{ include "saferegion.deployments" . }}
            - {{ with .Values.namespaces }}--within={{ join "," . }}{{ else }}--all-namespaces{{ end }}

# Adds the exporter to a unit's Deployment, and stops a new pod from starting while the old one holds the radio:
#   kubectl patch deployment NAME --patch-file exporter.patch.yaml
spec:
  strategy: {$retainKeys: [type], type: Recreate}
  template:
    spec:
      containers:
        - name: exporter
          image: saferegion:0.1.0
          args: [exporter, srsran, "--address=::"]
          ports:
            - {name: metrics-ran, containerPort: 9100}
          # Equal requests and limits keep a Guaranteed pod Guaranteed.
          resources:
            limits: {cpu: 50m, memory: 32Mi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false}

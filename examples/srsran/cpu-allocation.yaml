# The paper's first scenario: which CPU limits keep throughput up and power down? It needs graph.yaml.
apiVersion: saferegion.io/v1alpha1
kind: SafetySpec
metadata: {name: cpu-allocation}
spec:
  formula: >-
    always(
      forall du (forall link (du${du}_${link}_throughput > 5) and du${du}_power < 95)
      and forall cu (cu${cu}_power < 95))
  horizon: 20
  safetyLevel: 0.8
---
apiVersion: saferegion.io/v1alpha1
kind: SafeRegionLearning
metadata: {name: cpu-allocation}
spec:
  graphRef: {name: ran}
  specRef: {name: cpu-allocation}
  confidence: 0.7
  observation: {lookback: 168h, steps: 0}
  budget: 100
  controls:
    - name: du${du}_cpu
      min: 300m
      max: 3
      target:
        resources: {kind: Deployment, name: "du${du}", container: du, resource: cpu}
    - name: cu${cu}_cpu
      min: 300m
      max: 3
      target:
        resources: {kind: Deployment, name: "cu${cu}", container: cu, resource: cpu}

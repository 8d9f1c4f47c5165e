# The paper's second scenario: which imbalance thresholds keep the uplink's jitter down? It needs graph.yaml.
# srsRAN has no such threshold. It belongs to a steering controller of your own, which rereads its ConfigMap.
apiVersion: saferegion.io/v1alpha1
kind: SafetySpec
metadata: {name: traffic-steering}
spec:
  formula: always(forall du (du${du}_uplink_jitter < 3.75))
  horizon: 5
  safetyLevel: 0.8
---
apiVersion: saferegion.io/v1alpha1
kind: SafeRegionLearning
metadata: {name: traffic-steering}
spec:
  graphRef: {name: ran}
  specRef: {name: traffic-steering}
  confidence: 0.7
  observation: {lookback: 168h, steps: 0}
  budget: 100
  cost: "0.1"
  controls:
    - name: threshold
      min: 0
      max: 5
      target:
        configMap: {name: steering, key: steering.yaml, path: imbalance_threshold}

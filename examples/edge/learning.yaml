# The paper's edge server, with no cluster. From this folder:
#   saferegion learn -f learning.yaml --system 'python3 system.py' --max-steps 50
#   saferegion learn -f learning.yaml --history history.csv    (simulated rows)
apiVersion: saferegion.io/v1alpha1
kind: CausalGraph
metadata: {name: edge}
spec:
  variables:
    - {name: cpu, role: Control}
    - {name: memory, role: Control}
    - {name: load, role: Exogenous}
    - {name: latency, role: Target}
  edges:
    - {from: cpu, to: latency}
    - {from: memory, to: latency}
    - {from: load, to: latency}
---
apiVersion: saferegion.io/v1alpha1
kind: SafetySpec
metadata: {name: edge}
spec:
  formula: always(latency < 50)
  horizon: 1
  safetyLevel: 0.8
---
apiVersion: saferegion.io/v1alpha1
kind: SafeRegionLearning
metadata: {name: edge}
spec:
  graphRef: {name: edge}
  specRef: {name: edge}
  confidence: 0.8
  observation: {steps: 10}
  budget: 20
  cost: (0.5 + cpu)^2 + (0.5 + memory)^2
  controls:
    - {name: cpu, min: 0, max: 1}
    - {name: memory, min: 0, max: 1}

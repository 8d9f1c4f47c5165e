apiVersion: v2
name: saferegion
description: Learns which settings keep a service's promises, and keeps other settings out
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [operator, admission, rightsizing, causal-inference]

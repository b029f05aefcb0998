apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rsbandit
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rsbandit}

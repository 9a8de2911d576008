apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: repel
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow # or a store that is down would block node drains
  selector:
    matchLabels: {app.kubernetes.io/name: repel}

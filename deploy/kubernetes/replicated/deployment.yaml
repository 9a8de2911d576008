apiVersion: apps/v1
kind: Deployment
metadata:
  name: repel
spec:
  replicas: 3
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  # gRPC clients look a name up at most every 30 seconds. This lets them learn
  # of a new pod before the next old one goes.
  minReadySeconds: 30
  template:
    spec:
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: repel}
      containers:
        - name: repel
          env:
            - name: REPEL_STORE
              valueFrom:
                secretKeyRef: {name: repel-store, key: url}

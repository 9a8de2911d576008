apiVersion: apps/v1
kind: Deployment
metadata:
  name: repel
spec:
  replicas: 1
  strategy: {type: Recreate} # the old pod must give up the volume first
  template:
    spec:
      containers:
        - name: repel
          env:
            - {name: REPEL_STORE, value: /data/repel.db}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: repel}

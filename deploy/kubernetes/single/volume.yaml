apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: repel
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}

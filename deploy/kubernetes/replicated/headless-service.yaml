# Resolves to every ready pod, so that a client can keep each session on one.
apiVersion: v1
kind: Service
metadata:
  name: repel-replicas
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: repel}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}

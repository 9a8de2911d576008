apiVersion: v1
kind: Service
metadata:
  name: repel
spec:
  selector: {app.kubernetes.io/name: repel}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc}

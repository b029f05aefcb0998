# Headless, so that clients see every pod and balance calls. A cluster IP balances only connections.
apiVersion: v1
kind: Service
metadata:
  name: rsbandit
  labels: {app.kubernetes.io/name: rsbandit}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: rsbandit}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: metrics, port: 9464}

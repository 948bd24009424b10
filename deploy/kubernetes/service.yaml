# Headless, because Prometheus must scrape every worker, also one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: streamcpd
  labels: &labels
    app.kubernetes.io/name: streamcpd
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: *labels
  ports:
    - {name: metrics, port: 9464, targetPort: metrics}

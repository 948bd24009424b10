# Name your registry and your brokers below, then: kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/deployment.yaml
  - kubernetes/service.yaml
  - kubernetes/disruption-budget.yaml
images:
  - {name: streamcpd, newName: registry.example.com/streamcpd, newTag: 0.1.0}
# The names get a hash of the content, so a changed configuration replaces the workers.
configMapGenerator:
  - name: streamcpd-config
    files: [streamcpd.yaml]
  - name: streamcpd-environment
    literals: ["KAFKA_BOOTSTRAP_SERVERS=kafka:9092"]

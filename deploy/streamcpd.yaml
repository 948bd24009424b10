# The workers' configuration in the compose stack and on Kubernetes.
source:
  type: kafka
  bootstrap_servers: ${KAFKA_BOOTSTRAP_SERVERS}
  topics: [telemetry]
  group_id: streamcpd
  start: earliest
monitors:
  - name: latency
    value: latency_ms # one series for each message key
    detector: {type: mean_variance}
sinks:
  - {type: kafka, topic: changes}
  - {type: stdout}
metrics: {address: "0.0.0.0:9464"}

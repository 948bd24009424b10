# What `make run` runs: a made-up stream that needs no broker. docs/service.md lists every key.
source:
  type: demo
  # To read from Kafka instead (`make kafka` starts a broker):
  # type: kafka
  # bootstrap_servers: localhost:9092
  # topics: [telemetry]

monitors:
  - name: latency
    value: latency_ms # a field of the JSON messages
    key: host # one series for each host
    detector: {type: mean_variance, windows: [50, 100, 200], arl: 100000} # one false alarm in 100,000 samples

sinks:
  - {type: stdout} # readable lines on a terminal, JSON lines in a pipe
  # - {type: kafka, topic: changes}
  # - {type: alertmanager, url: "http://localhost:9093"}

metrics: {address: "127.0.0.1:9464", page: true} # open http://127.0.0.1:9464/

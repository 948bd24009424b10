# What `make run` runs: a made-up fleet that needs no broker. docs/service.md lists every key.
source:
  type: demo
  # To read from Kafka instead (`make kafka` starts a broker):
  # type: kafka
  # bootstrap_servers: localhost:9092
  # topics: [telemetry]

monitors:
  - name: fleet
    value: "*" # every number in the JSON messages, such as latency_ms
    key: host # each host has its own series
    detector: {arl: 1000000} # one false alarm in a million samples

incidents: {group_by: host, pages_per_day: 4}

sinks:
  - {type: stdout} # readable lines on a terminal, JSON lines in a pipe
  # - {type: kafka, topic: changes}
  # - {type: alertmanager, url: "http://localhost:9093"}

metrics: {address: "127.0.0.1:9464", page: true} # open http://127.0.0.1:9464/

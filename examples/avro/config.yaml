# Run from this folder, where the decoder is: streamcpd run -c config.yaml
source:
  type: kafka
  bootstrap_servers: localhost:9092
  topics: [readings]
  decoder: avro_decoder:decode
monitors:
  - {name: temperature, value: celsius, key: sensor, time: taken}

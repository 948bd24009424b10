# The whole stack on one machine, with made-up traffic: docker compose -f deploy/compose.yaml up --build
# For trying it out. Nothing has a password, so the ports are published on loopback only.
name: streamcpd

x-streamcpd: &streamcpd
  build: {context: .., dockerfile: deploy/Dockerfile}
  environment:
    KAFKA_BOOTSTRAP_SERVERS: kafka:19092
  depends_on:
    topics: {condition: service_completed_successfully}
  init: true
  read_only: true
  tmpfs: [/tmp]
  restart: unless-stopped

services:
  kafka:
    image: &kafka-image apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,STACK://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,STACK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,STACK:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      retries: 12

  topics:
    image: *kafka-image
    depends_on:
      kafka: {condition: service_healthy}
    entrypoint: [bash, -ec]
    command:
      - |
        for topic in telemetry changes; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --create --if-not-exists --partitions 4 --topic $$topic
        done

  streamcpd:
    <<: *streamcpd
    deploy: {replicas: 2}
    stop_grace_period: 60s
    volumes: ["./streamcpd.yaml:/etc/streamcpd/streamcpd.yaml:ro"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz')"]
      start_period: 2m

  producer:
    <<: *streamcpd
    entrypoint: [python, /produce.py]
    volumes: ["./produce.py:/produce.py:ro"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager:/etc/alertmanager:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamcpd.json
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/streamcpd.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/streamcpd.yml:ro
      - ./grafana/streamcpd.json:/etc/grafana/dashboards/streamcpd.json:ro

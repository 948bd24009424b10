# For the compose stack.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: streamcpd
    dns_sd_configs: # one address for each replica
      - {names: [streamcpd], type: A, port: 9464, refresh_interval: 10s}

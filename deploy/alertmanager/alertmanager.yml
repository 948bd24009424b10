# Replace the two webhooks with receivers of your own.
route:
  receiver: operators
  group_by: [alertname, job]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # An early alarm may still be cleared, so it is shown but not sent. To be told sooner, send it to `changes`.
    - matchers: ['alertname="StreamcpdAlarm"']
      receiver: nobody
    # One message for a monitor, however many of its series change together.
    - matchers: ['alertname=~"StreamcpdChange|StreamcpdSeriesStale"']
      receiver: changes
      group_by: [alertname, job, monitor]

inhibit_rules:
  - source_matchers: ['alertname="StreamcpdNoWorkers"']
    target_matchers: ['alertname="StreamcpdWorkerDown"']

receivers:
  - name: changes
    webhook_configs:
      # A change's alert ends because ten minutes have passed, not because the series has changed back.
      - {url: "http://127.0.0.1:5001/changes", send_resolved: false}
  - name: operators
    webhook_configs:
      - {url: "http://127.0.0.1:5001/operators"}
  - name: nobody

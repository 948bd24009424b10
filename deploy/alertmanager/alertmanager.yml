# Replace the three webhooks with receivers of your own.
route:
  receiver: operators
  group_by: [alertname, job]
  group_wait: 30s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # One message for an incident, however many series and hosts it has.
    - matchers: ['alertname="StreamcpdUnusual"']
      receiver: on-call
      group_by: [alertname, incident]
    # Most alarms and changes are routine, so they are shown but not sent. To hear of all, send them to `changes`.
    - matchers: ['alertname=~"StreamcpdAlarm|StreamcpdChange"']
      receiver: nobody
      group_by: [alertname, job, monitor]
    - matchers: ['alertname="StreamcpdSeriesStale"']
      receiver: changes
      group_by: [alertname, job, monitor]

inhibit_rules:
  - source_matchers: ['alertname="StreamcpdNoWorkers"']
    target_matchers: ['alertname="StreamcpdWorkerDown"']

receivers:
  - name: on-call
    webhook_configs:
      - {url: "http://127.0.0.1:5001/on-call"}
  - name: changes
    webhook_configs:
      # These alerts end because ten minutes have passed, not because the series is back.
      - {url: "http://127.0.0.1:5001/changes", send_resolved: false}
  - name: operators
    webhook_configs:
      - {url: "http://127.0.0.1:5001/operators"}
  - name: nobody

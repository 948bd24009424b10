# Run with: promtool test rules rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an incident's series fire with their own labels and their latest texts, until it is resolved
    interval: 1m
    input_series:
      - series: >-
          streamcpd_incident_series{job="streamcpd",instance="a",incident="7f",monitor="all",key="load \"1\"",
          exported_job="node",exported_instance="web-1:9100",host="web-1",severity="critical"}
        values: _ 1.5 2 stale
      - series: 'streamcpd_incident_info{instance="a",incident="7f",monitor="all",key="load \"1\"",summary="first"}'
        values: _ 1 stale
      - series: >-
          streamcpd_incident_info{instance="a",incident="7f",monitor="all",key="load \"1\"",
          summary="worse {{ . }}",description="d",link="l",runbook_url="r"}
        values: _ _ 1 stale
      - {series: 'streamcpd_incident_resolved{job="streamcpd",instance="a",incident="7f"}', values: _x3 1 1 stale}
    alert_rule_test:
      - {alertname: StreamcpdUnusual, eval_time: 0m, exp_alerts: []}
      - alertname: StreamcpdUnusual
        eval_time: 2m
        exp_alerts:
          - exp_labels:
              {job: node, instance: "web-1:9100", host: web-1, incident: 7f, monitor: all, key: load "1", severity: critical}
            exp_annotations: {summary: "worse {{ . }}", description: d, link: l, runbook_url: r}
      - {alertname: StreamcpdUnusual, eval_time: 3m, exp_alerts: []}
      - {alertname: StreamcpdUnusual, eval_time: 20m, exp_alerts: []}

  - name: an incident stays one alert while it has no worker, and lapses half an hour after the last
    interval: 1m
    input_series:
      - {series: 'streamcpd_incident_series{job="streamcpd",instance="a",incident="7f",monitor="orders"}', values: 1 1 stale}
      - {series: 'streamcpd_incident_series{job="streamcpd",instance="b",incident="7f",monitor="orders"}', values: _x10 1 1 stale}
      - series: 'streamcpd_incident_info{instance="a",incident="7f",monitor="orders",summary="s",description="d",link="l",runbook_url="r"}'
        values: 1 1 stale
    alert_rule_test:
      - alertname: StreamcpdUnusual
        eval_time: 8m
        exp_alerts: &orders
          - exp_labels: {job: streamcpd, incident: 7f, monitor: orders}
            exp_annotations: {summary: s, description: d, link: l, runbook_url: r}
      - {alertname: StreamcpdUnusual, eval_time: 11m, exp_alerts: *orders}
      - {alertname: StreamcpdUnusual, eval_time: 42m, exp_alerts: []}

  - name: a change is told for ten minutes, with its own series' estimates
    interval: 1m
    input_series:
      - {series: 'streamcpd_last_change_timestamp_seconds{job="streamcpd",instance="a",monitor="latency",key="web-1"}', values: _x20 1190.5x20}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="a",monitor="latency",key="web-1",estimate="sd"}', values: _x20 0.41234x20}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="a",monitor="latency",key="web-1",estimate="mean"}', values: _x20 6.1x20}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="a",monitor="latency",key="web-1",estimate="sd"}', values: _x20 0.9x20}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="a",monitor="latency",key="web-1",estimate="mean"}', values: _x20 14625.2x20}
      - {series: 'streamcpd_last_change_timestamp_seconds{job="streamcpd",instance="a",monitor="latency",key="web-2"}', values: 0x40}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="a",monitor="latency",key="web-2",estimate="mean"}', values: 1x40}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="a",monitor="latency",key="web-2",estimate="mean"}', values: 2x40}
    alert_rule_test:
      - {alertname: StreamcpdChange, eval_time: 19m, exp_alerts: []}
      - alertname: StreamcpdChange
        eval_time: 20m
        exp_alerts: &web-1
          - exp_labels: {job: streamcpd, monitor: latency, key: web-1, confirmed_at: "1190", severity: warning}
            exp_annotations: {summary: "latency of web-1 changed: mean from 6.1 to 14625, sd from 0.4123 to 0.9"}
      - {alertname: StreamcpdChange, eval_time: 29m, exp_alerts: *web-1}
      - {alertname: StreamcpdChange, eval_time: 30m, exp_alerts: []}

  - name: a change outlives its worker, and the next one is a new alert
    interval: 1m
    input_series:
      - {series: 'streamcpd_last_change_timestamp_seconds{job="streamcpd",instance="a",monitor="orders"}', values: _ 50 stale}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="a",monitor="orders",estimate="rate"}', values: _ 30 stale}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="a",monitor="orders",estimate="rate"}', values: _ 0 stale}
      - {series: 'streamcpd_last_change_timestamp_seconds{job="streamcpd",instance="b",monitor="orders"}', values: _x3 48 230}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="b",monitor="orders",estimate="rate"}', values: _x3 30 0}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="b",monitor="orders",estimate="rate"}', values: _x3 0 28}
    alert_rule_test:
      - alertname: StreamcpdChange
        eval_time: 2m
        exp_alerts: &first
          - exp_labels: {job: streamcpd, monitor: orders, confirmed_at: "50", severity: warning}
            exp_annotations: {summary: "orders changed: rate from 30 to 0"}
      - {alertname: StreamcpdChange, eval_time: 3m, exp_alerts: *first}
      - alertname: StreamcpdChange
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: streamcpd, monitor: orders, confirmed_at: "230", severity: warning}
            exp_annotations: {summary: "orders changed: rate from 0 to 28"}

  - name: a vector is told by component, and a key stays text
    interval: 1m
    input_series:
      - {series: 'streamcpd_last_change_timestamp_seconds{job="streamcpd",instance="a",monitor="load",key="C:\\ \"é\"} {{ . }} %s"}', values: _ 50}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="a",monitor="load",key="C:\\ \"é\"} {{ . }} %s",estimate="mean",component="0"}', values: _ 1}
      - {series: 'streamcpd_last_change_before{job="streamcpd",instance="a",monitor="load",key="C:\\ \"é\"} {{ . }} %s",estimate="mean",component="1"}', values: _ 2}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="a",monitor="load",key="C:\\ \"é\"} {{ . }} %s",estimate="mean",component="0"}', values: _ 1.1}
      - {series: 'streamcpd_last_change_after{job="streamcpd",instance="a",monitor="load",key="C:\\ \"é\"} {{ . }} %s",estimate="mean",component="1"}', values: _ -7}
    alert_rule_test:
      - alertname: StreamcpdChange
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: streamcpd, monitor: load, key: 'C:\ "é"} {{ . }} %s', confirmed_at: "50", severity: warning}
            exp_annotations: {summary: 'load of C:\ "é"} {{ . }} %s changed: mean[0] from 1 to 1.1, mean[1] from 2 to -7'}

  - name: an alarm lasts until it ends
    interval: 1m
    input_series:
      - {series: 'streamcpd_alarm{job="streamcpd",instance="a",monitor="latency",key="web-1"}', values: 0 1 0}
    alert_rule_test:
      - {alertname: StreamcpdAlarm, eval_time: 0m, exp_alerts: []}
      - alertname: StreamcpdAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: streamcpd, monitor: latency, key: web-1, severity: info}
            exp_annotations:
              summary: latency of web-1 may be changing
              description: An early alarm. It will be confirmed as a change, or cleared.
      - {alertname: StreamcpdAlarm, eval_time: 2m, exp_alerts: []}

  - name: a monitor's first stale event is seen
    interval: 1m
    input_series:
      - {series: 'streamcpd_events_total{job="streamcpd",instance="a",monitor="latency",kind="stale"}', values: 0x4 1x20}
      - {series: 'streamcpd_events_total{job="streamcpd",instance="a",monitor="latency",kind="alarm"}', values: 0+1x25}
    alert_rule_test:
      - {alertname: StreamcpdSeriesStale, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcpdSeriesStale
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamcpd, monitor: latency, severity: warning}
            exp_annotations:
              summary: Series of latency have stopped sending
              description: The stale events in the sinks name them.
      - {alertname: StreamcpdSeriesStale, eval_time: 16m, exp_alerts: []}

  - name: the only worker dies
    interval: 1m
    input_series:
      - {series: 'up{job="streamcpd",instance="a"}', values: 1x4 0x10}
      - {series: 'up{job="other",instance="z"}', values: 0x15}
      - {series: 'streamcpd_checkpoint_age_seconds{job="streamcpd",instance="a"}', values: 1x4 stale}
    alert_rule_test:
      - {alertname: StreamcpdWorkerDown, eval_time: 9m, exp_alerts: []}
      - {alertname: StreamcpdNoWorkers, eval_time: 9m, exp_alerts: []}
      - alertname: StreamcpdWorkerDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamcpd, instance: a, severity: warning}
            exp_annotations: {summary: Worker a does not answer}
      - alertname: StreamcpdNoWorkers
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No streamcpd worker answers, so no change will be reported"}

  - name: one worker of two stalls
    interval: 1m
    input_series:
      - {series: 'streamcpd_checkpoint_age_seconds{job="streamcpd",instance="a"}', values: 0+60x10}
      - {series: 'streamcpd_checkpoint_age_seconds{job="streamcpd",instance="b"}', values: 1x10}
    alert_rule_test:
      - {alertname: StreamcpdWorkerStalled, eval_time: 6m, exp_alerts: []}
      - alertname: StreamcpdWorkerStalled
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: streamcpd, instance: a, severity: critical}
            exp_annotations:
              summary: Worker a has saved no progress for 7m 0s
              description: Read its log. The usual cause is a broker that it cannot reach.

  - name: lag that lasts is told, and a burst is not
    interval: 1m
    input_series:
      - {series: 'streamcpd_lag_messages{job="streamcpd",instance="a",topic="telemetry",partition="0"}', values: 6000x12}
      - {series: 'streamcpd_lag_messages{job="streamcpd",instance="b",topic="telemetry",partition="1"}', values: 7000x12}
      - {series: 'streamcpd_lag_messages{job="streamcpd",instance="a",topic="orders",partition="0"}', values: 90000-10000x9 0x3}
    alert_rule_test:
      - {alertname: StreamcpdLagging, eval_time: 7m, exp_alerts: []}
      - alertname: StreamcpdLagging
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamcpd, topic: telemetry, severity: warning}
            exp_annotations:
              summary: The workers are 13000 messages behind on telemetry
              description: Changes are reported late. Add workers, up to one for each partition.

  - name: many rejected messages are told, and a stray one is not
    interval: 1m
    input_series:
      - {series: 'streamcpd_samples_total{job="streamcpd",instance="a",monitor="latency"}', values: 0+900x15}
      - {series: 'streamcpd_rejected_total{job="streamcpd",instance="a",monitor="latency",reason="malformed"}', values: 0+99x15}
      - {series: 'streamcpd_rejected_total{job="streamcpd",instance="a",monitor="latency",reason="not_finite"}', values: 0+1x15}
      - {series: 'streamcpd_samples_total{job="streamcpd",instance="a",monitor="orders"}', values: 0x15}
      - {series: 'streamcpd_rejected_total{job="streamcpd",instance="a",monitor="orders",reason="malformed"}', values: 0+5x15}
    alert_rule_test:
      - {alertname: StreamcpdRejecting, eval_time: 4m, exp_alerts: []}
      - alertname: StreamcpdRejecting
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: streamcpd, monitor: latency, reason: malformed, severity: warning}
            exp_annotations:
              summary: "latency rejects 9.9% of its messages: malformed"
              description: The workers' logs show examples.
          - exp_labels: {job: streamcpd, monitor: orders, reason: malformed, severity: warning}
            exp_annotations:
              summary: "orders rejects 100% of its messages: malformed"
              description: The workers' logs show examples.

  - name: a monitor without input is told, and an idle worker is not
    interval: 1m
    input_series:
      - {series: 'streamcpd_samples_total{job="streamcpd",instance="a",monitor="latency"}', values: 0+60x70}
      - {series: 'streamcpd_samples_total{job="streamcpd",instance="b",monitor="latency"}', values: 0x70}
      - {series: 'streamcpd_samples_total{job="streamcpd",instance="a",monitor="orders"}', values: 0x70}
    alert_rule_test:
      - {alertname: StreamcpdNoInput, eval_time: 55m, exp_alerts: []}
      - alertname: StreamcpdNoInput
        eval_time: 65m
        exp_alerts:
          - exp_labels: {job: streamcpd, monitor: orders, severity: warning}
            exp_annotations: {summary: orders has had no samples for an hour}

  - name: a gap is told, also one from before the first scrape
    interval: 1m
    input_series:
      - {series: 'streamcpd_input_gaps_total{job="streamcpd",instance="a"}', values: 1x80}
      - {series: 'process_start_time_seconds{job="streamcpd",instance="a"}', values: 0x80}
      - {series: 'streamcpd_input_gaps_total{job="streamcpd",instance="b"}', values: 0x39 1x40}
      - {series: 'process_start_time_seconds{job="streamcpd",instance="b"}', values: 0x80}
    alert_rule_test:
      - alertname: StreamcpdInputGap
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: streamcpd, instance: a, severity: critical}
            exp_annotations:
              summary: Input was deleted before worker a read it
              description: Changes in it were missed. The worker's log names the partition and the offsets.
      - alertname: StreamcpdInputGap
        eval_time: 40m
        exp_alerts:
          - exp_labels: {job: streamcpd, instance: b, severity: critical}
            exp_annotations:
              summary: Input was deleted before worker b read it
              description: Changes in it were missed. The worker's log names the partition and the offsets.
      - {alertname: StreamcpdInputGap, eval_time: 75m, exp_alerts: []}

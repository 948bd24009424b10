# Alerts on what streamcpd finds, and on streamcpd itself. Test with: promtool test rules rules_test.yml
groups:
  - name: streamcpd-bands
    rules:
      # For graphs. A scrape renames the series' own job and instance, so they are named back. Replicas count once.
      - record: streamcpd:expected
        expr: |
          max without (exported_instance, exported_job) (label_replace(label_replace(
            max without (instance, job) (streamcpd_expected),
            "instance", "$1", "exported_instance", "(.+)"), "job", "$1", "exported_job", "(.+)"
          ))

  - name: streamcpd-findings
    rules:
      # Leave this rule out if the workers have an Alertmanager sink, which sends the same alerts itself.
      # An alert lasts until a worker says that its incident is resolved, or none has named it for 30 minutes.
      # A scrape renames the series' own job and instance, so they are named back.
      - alert: StreamcpdUnusual
        expr: |
          max without (exported_instance, exported_job) (label_replace(label_replace(
              max without (instance) (last_over_time(streamcpd_incident_series[30m]))
            unless on (incident)
              last_over_time(streamcpd_incident_resolved[1h]),
            "instance", "$1", "exported_instance", "(.+)"), "job", "$1", "exported_job", "(.+)"
          ))
        annotations: # Copy one of these for each further annotation of your monitors.
          summary: >-
            {{- $info := printf "streamcpd_incident_info{incident=%q,monitor=%q,key=%q}" $labels.incident $labels.monitor $labels.key }}
            {{- with query (printf "%s or on () last_over_time(%s[30m])" $info $info) }}{{ . | first | label "summary" }}{{ end }}
          description: >-
            {{- $info := printf "streamcpd_incident_info{incident=%q,monitor=%q,key=%q}" $labels.incident $labels.monitor $labels.key }}
            {{- with query (printf "%s or on () last_over_time(%s[30m])" $info $info) }}{{ . | first | label "description" }}{{ end }}
          link: >-
            {{- $info := printf "streamcpd_incident_info{incident=%q,monitor=%q,key=%q}" $labels.incident $labels.monitor $labels.key }}
            {{- with query (printf "%s or on () last_over_time(%s[30m])" $info $info) }}{{ . | first | label "link" }}{{ end }}
          runbook_url: >-
            {{- $info := printf "streamcpd_incident_info{incident=%q,monitor=%q,key=%q}" $labels.incident $labels.monitor $labels.key }}
            {{- with query (printf "%s or on () last_over_time(%s[30m])" $info $info) }}{{ . | first | label "runbook_url" }}{{ end }}

      # max_over_time and the maximum over workers keep one alert while a series moves to another worker.
      # The label confirmed_at makes a second change of the same series a second alert.
      - alert: StreamcpdChange
        expr: |
          count_values by (job, monitor, key) ("confirmed_at", floor(
            max by (job, monitor, key) (max_over_time(streamcpd_last_change_timestamp_seconds[10m])) > time() - 600
          ))
        labels:
          severity: warning
        annotations:
          summary: >-
            {{- define "number" }}
              {{- if or (ge . 1000.0) (le . -1000.0) }}{{ printf "%.0f" . }}{{ else }}{{ printf "%.4g" . }}{{ end }}
            {{- end }}
            {{- $series := printf "{job=%q,monitor=%q,key=%q}[10m]" $labels.job $labels.monitor $labels.key }}
            {{- $worker := printf "topk(1, last_over_time(streamcpd_last_change_timestamp_seconds%s))" $series }}
            {{- $estimates := "last_over_time(streamcpd_last_change_%s%s) and on (instance) %s" }}
            {{- $afters := query (printf $estimates "after" $series $worker) }}
            {{- $befores := query (printf $estimates "before" $series $worker) }}
            {{- $labels.monitor }}{{ with $labels.key }} of {{ . }}{{ end }} changed
            {{- range $i, $before := $befores | sortByLabel "component" | sortByLabel "estimate" }}
              {{- if $i }},{{ else }}:{{ end }} {{ .Labels.estimate }}{{ with .Labels.component }}[{{ . }}]{{ end }}
              {{- " from " }}{{ template "number" .Value }}
              {{- range $afters }}
                {{- if and (eq .Labels.estimate $before.Labels.estimate) (eq .Labels.component $before.Labels.component) }}
                  {{- " to " }}{{ template "number" .Value }}
                {{- end }}
              {{- end }}
            {{- end }}

      - alert: StreamcpdAlarm
        expr: max by (job, monitor, key) (streamcpd_alarm) == 1
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.monitor }}{{ with $labels.key }} of {{ . }}{{ end }} may be changing"
          description: An early alarm. It will be confirmed as a change, or cleared.

      - alert: StreamcpdSeriesStale
        expr: sum by (job, monitor) (increase(streamcpd_events_total{kind="stale"}[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Series of {{ $labels.monitor }} have stopped sending"
          description: The stale events in the sinks name them.

  - name: streamcpd-workers
    rules:
      - alert: StreamcpdNoWorkers
        expr: absent(streamcpd_checkpoint_age_seconds)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No streamcpd worker answers, so no change will be reported

      - alert: StreamcpdWorkerDown
        expr: up{job=~".*streamcpd.*"} == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer"

      - alert: StreamcpdWorkerStalled
        expr: streamcpd_checkpoint_age_seconds > 300
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "Worker {{ $labels.instance }} has saved no progress for {{ $value | humanizeDuration }}"
          description: Read its log. The usual cause is a broker that it cannot reach.

      - alert: StreamcpdLagging
        expr: sum by (job, topic) (max by (job, topic, partition) (streamcpd_lag_messages)) > 10000
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: 'The workers are {{ printf "%.0f" $value }} messages behind on {{ $labels.topic }}'
          description: Changes are reported late. Add workers, up to one for each partition.

      - alert: StreamcpdRejecting
        expr: |
          sum by (job, monitor, reason) (rate(streamcpd_rejected_total[5m]))
            / on (job, monitor) group_left ()
          (
            sum by (job, monitor) (rate(streamcpd_samples_total[5m]))
              + sum by (job, monitor) (rate(streamcpd_rejected_total[5m]))
          ) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.monitor }} rejects {{ $value | humanizePercentage }} of its messages: {{ $labels.reason }}"
          description: The workers' logs show examples.

      - alert: StreamcpdNoInput
        expr: sum by (job, monitor) (rate(streamcpd_samples_total[5m])) == 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.monitor }} has had no samples for an hour"

      # A worker often meets a gap as it starts, before its first scrape, where increase() cannot see it.
      - alert: StreamcpdInputGap
        expr: |
          increase(streamcpd_input_gaps_total[30m]) > 0
            or
          streamcpd_input_gaps_total > 0 and on (job, instance) process_start_time_seconds > time() - 1800
        labels:
          severity: critical
        annotations:
          summary: "Input was deleted before worker {{ $labels.instance }} read it"
          description: Changes in it were missed. The worker's log names the partition and the offsets.

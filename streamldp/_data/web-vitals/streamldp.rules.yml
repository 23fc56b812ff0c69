# These rules fit any measurement and any length of window.
groups:
  - name: streamldp
    rules:
      # The verdict on the open window counts too, so that a long window delays nothing.
      # last_over_time keeps the alert up while the collector restarts.
      - alert: ObjectiveMissed
        expr: |
          max without (final) (
            last_over_time(streamldp_objective{status="missed"}[5m]) == 1
            or label_replace(
              last_over_time(streamldp_all_keys_objective{status="missed"}[5m]) == 1,
              "key", "all keys", "", ""
            )
          )
        annotations:
          summary: '{{ $labels.measurement }} misses {{ $labels.objective }} on {{ or $labels.key "reports with no key" }}'

      - alert: CollectorStalled
        expr: |
          up{job="streamldp"} == 0
          or streamldp_accepting == 0
          or time() - streamldp_next_close_timestamp_seconds > 300
          or streamldp_watermark_timestamp_seconds - time() > 120
        for: 2m
        annotations:
          summary: The collector is down, cannot store reports, has fallen behind or has a wrong clock

      # One whole window with no report, or as many as make ten minutes.
      - alert: MeasurementSilent
        expr: streamldp_silent_seconds >= 600
        for: 5m
        annotations:
          summary: "{{ $labels.measurement }} has had no report for a window or more"

      # Fewer than ten may be a stranger's, on a quiet night.
      - alert: ReportsAllRejected
        expr: |
          sum without (outcome) (increase(streamldp_reports_total{outcome!="used"}[15m])) >= 10
          and sum without (outcome) (increase(streamldp_reports_total{outcome="used"}[15m])) == 0
        for: 5m
        annotations:
          summary: "Every report of {{ $labels.measurement }} is rejected or late. See streamldp_rejections_total"

groups:
  - name: repel
    rules:
      - alert: RepelDown
        expr: up{job="repel"} == 0 or absent(up{job="repel"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A server does not answer scrapes, or none is known.

      - alert: RepelStoreDown
        expr: repel_store_up{job="repel"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store does not answer, so calls fail.

      - alert: RepelStoreFailing
        expr: rate(repel_store_errors_total{job="repel"}[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Reads or writes of the store keep failing. Check its disk.

      - alert: RepelFault
        expr: increase(repel_errors_total{job="repel", reason=~"INTERNAL|STORE_DAMAGED"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A call failed with {{ $labels.reason }}. The log has the cause.

      - alert: RepelRestarting
        expr: changes(process_start_time_seconds{job="repel"}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: A server keeps restarting.

      - alert: RepelOverloaded
        expr: rate(repel_errors_total{job="repel", reason="OVERLOADED"}[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls are refused for want of memory. Raise the budget, or add replicas.

      - alert: RepelThrashing
        expr: >-
          rate(repel_session_evictions_total{job="repel"}[5m]) > 1
          and rate(repel_session_loads_total{job="repel"}[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Sessions in use are dropped and rebuilt. Raise the budget, or add replicas.

      - alert: RepelSlowStore
        expr: histogram_quantile(0.99, rate(repel_store_commit_duration_seconds_bucket{job="repel"}[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of commits take over 250 ms, and every change waits for one.

      - alert: RepelReplicasCompeting
        expr: >-
          sum(rate(repel_store_conflicts_total{job="repel"}[5m]))
          > 0.2 * sum(rate(repel_store_changes_total{job="repel"}[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Replicas redo each other's work. Send each session's calls to one replica.

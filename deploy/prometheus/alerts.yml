# The rules work under any job name. The series up and process_* are not Repel's alone, so they
# are picked by the job repel, by the pods' label, or by a repel_* series from the same target.
groups:
  - name: repel
    rules:
      - alert: RepelDown
        expr: >-
          up{job="repel"} == 0 or up{app_kubernetes_io_name="repel"} == 0
          or absent(up{job="repel"} or up{app_kubernetes_io_name="repel"} or repel_store_up)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A server does not answer scrapes, or none is known.

      - alert: RepelStoreDown
        expr: repel_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store does not answer, so calls fail.

      - alert: RepelStoreFailing
        expr: rate(repel_store_errors_total[2m]) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Reads or writes of the store keep failing. Check its disk.

      - alert: RepelDiskFull
        expr: increase(repel_store_full_total[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The store's disk is full, so changes fail.

      - alert: RepelFault
        expr: increase(repel_errors_total{reason=~"INTERNAL|STORE_DAMAGED"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: A call failed with {{ $labels.reason }}. The log has the cause.

      - alert: RepelRestarting
        expr: >-
          changes(process_start_time_seconds[30m]) > 2
          and on (job, instance) last_over_time(repel_store_up[30m])
        labels: {severity: warning}
        annotations:
          summary: A server keeps restarting.

      - alert: RepelOverloaded
        expr: rate(repel_errors_total{reason="OVERLOADED"}[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Calls are refused for want of memory. Raise the budget, or add replicas.

      - alert: RepelThrashing
        expr: >-
          rate(repel_session_evictions_total[5m]) > 1
          and rate(repel_session_loads_total[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Sessions in use are dropped and rebuilt. Raise the budget, or add replicas.

      - alert: RepelSlowStore
        expr: histogram_quantile(0.99, rate(repel_store_commit_duration_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of commits take over 250 ms, and every change waits for one.

      - alert: RepelReplicasCompeting
        expr: >-
          sum by (job, namespace) (rate(repel_store_conflicts_total[5m]))
          > 0.2 * sum by (job, namespace) (rate(repel_store_changes_total[5m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Replicas redo each other's work. Send each session's calls to one replica.

# Where a test has two instances, a is in trouble and b is not.
# The job pods stands for one that scrapes every annotated pod, of Repel or not.
rule_files: [alerts.yml]

tests:
  - name: a server stays down
    interval: 1m
    input_series:
      - series: 'up{job="repel", instance="a"}'
        values: 1 0x5
      - series: 'up{job="repel", instance="b"}'
        values: 1 1 1 1 0 1
    alert_rule_test:
      - {eval_time: 2m, alertname: RepelDown}
      - eval_time: 4m
        alertname: RepelDown
        exp_alerts:
          - exp_labels: {instance: a, job: repel, severity: critical}
            exp_annotations:
              summary: A server does not answer scrapes, or none is known.

  - name: a pod stays down, beside one of another program
    interval: 1m
    input_series:
      - series: 'up{job="pods", instance="a", app_kubernetes_io_name="repel"}'
        values: 0x5
      - series: 'up{job="pods", instance="b", app_kubernetes_io_name="other"}'
        values: 0x5
    alert_rule_test:
      - eval_time: 4m
        alertname: RepelDown
        exp_alerts:
          - exp_labels: {instance: a, job: pods, app_kubernetes_io_name: repel, severity: critical}
            exp_annotations:
              summary: A server does not answer scrapes, or none is known.

  - name: a server is known by its metrics alone
    interval: 1m
    input_series:
      - series: 'repel_store_up{job="pods", instance="b"}'
        values: 1x5
    alert_rule_test:
      - {eval_time: 4m, alertname: RepelDown}

  - name: no server is known
    interval: 1m
    input_series:
      - series: 'up{job="pods", instance="b", app_kubernetes_io_name="other"}'
        values: 1x5
    alert_rule_test:
      - eval_time: 3m
        alertname: RepelDown
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: A server does not answer scrapes, or none is known.

  - name: the store stays down
    interval: 1m
    input_series:
      - series: 'repel_store_up{job="pods", instance="a"}'
        values: 1 0x5
      - series: 'repel_store_up{job="pods", instance="b"}'
        values: 1 1 1 0 1
    alert_rule_test:
      - eval_time: 3m
        alertname: RepelStoreDown
        exp_alerts:
          - exp_labels: {instance: a, job: pods, severity: critical}
            exp_annotations:
              summary: The store does not answer, so calls fail.

  - name: store errors go on
    interval: 1m
    input_series:
      - series: 'repel_store_errors_total{job="pods", instance="a"}'
        values: 0+3x10
      - series: 'repel_store_errors_total{job="pods", instance="b"}'
        values: 0x5 40x5
    alert_rule_test:
      - eval_time: 7m
        alertname: RepelStoreFailing
        exp_alerts:
          - exp_labels: {instance: a, job: pods, severity: critical}
            exp_annotations:
              summary: Reads or writes of the store keep failing. Check its disk.

  - name: one write finds the disk full
    interval: 1m
    input_series:
      - series: 'repel_store_full_total{job="pods", instance="a"}'
        values: 0 0 1x20
      - series: 'repel_store_full_total{job="pods", instance="b"}'
        values: 0x20
    alert_rule_test:
      - eval_time: 2m
        alertname: RepelDiskFull
        exp_alerts:
          - exp_labels: {instance: a, job: pods, severity: critical}
            exp_annotations:
              summary: The store's disk is full, so changes fail.
      - {eval_time: 20m, alertname: RepelDiskFull}

  - name: one fault, among callers' mistakes
    interval: 1m
    input_series:
      - series: 'repel_errors_total{job="pods", instance="a", reason="STORE_DAMAGED"}'
        values: 0 0 1x20
      - series: 'repel_errors_total{job="pods", instance="b", reason="INVALID_FIELD"}'
        values: 0+9x20
      - series: 'repel_errors_total{job="pods", instance="b", reason="SERVER_TOO_OLD"}'
        values: 0+9x20
    alert_rule_test:
      - eval_time: 3m
        alertname: RepelFault
        exp_alerts:
          - exp_labels: {instance: a, job: pods, reason: STORE_DAMAGED, severity: critical}
            exp_annotations:
              summary: A call failed with STORE_DAMAGED. The log has the cause.
      - {eval_time: 20m, alertname: RepelFault}

  - name: repeated restarts
    interval: 1m
    input_series:
      - series: 'process_start_time_seconds{job="pods", instance="a"}'
        values: 1 2 3 4x5
      - series: 'process_start_time_seconds{job="pods", instance="b"}'
        values: 1 2x7
      - series: 'process_start_time_seconds{job="pods", instance="another program"}'
        values: 1 2 3 4x5
      - series: 'repel_store_up{job="pods", instance="a"}'
        values: 1x3 stale
      - series: 'repel_store_up{job="pods", instance="b"}'
        values: 1x7
    alert_rule_test:
      - eval_time: 5m
        alertname: RepelRestarting
        exp_alerts:
          - exp_labels: {instance: a, job: pods, severity: warning}
            exp_annotations:
              summary: A server keeps restarting.

  - name: refusals go on
    interval: 1m
    input_series:
      - series: 'repel_errors_total{job="pods", instance="a", reason="OVERLOADED"}'
        values: 0+1x15
      - series: 'repel_errors_total{job="pods", instance="b", reason="OVERLOADED"}'
        values: 0x9 500x5
    alert_rule_test:
      - eval_time: 12m
        alertname: RepelOverloaded
        exp_alerts:
          - exp_labels: {instance: a, job: pods, reason: OVERLOADED, severity: warning}
            exp_annotations:
              summary: Calls are refused for want of memory. Raise the budget, or add replicas.

  - name: dropped sessions are wanted again
    interval: 1m
    input_series:
      - series: 'repel_session_evictions_total{job="pods", instance="a"}'
        values: 0+200x25
      - series: 'repel_session_loads_total{job="pods", instance="a"}'
        values: 0+200x25
      - series: 'repel_session_evictions_total{job="pods", instance="b"}'
        values: 0+200x25
      - series: 'repel_session_loads_total{job="pods", instance="b"}'
        values: 0x25
    alert_rule_test:
      - eval_time: 20m
        alertname: RepelThrashing
        exp_alerts:
          - exp_labels: {instance: a, job: pods, severity: warning}
            exp_annotations:
              summary: Sessions in use are dropped and rebuilt. Raise the budget, or add replicas.

  - name: slow commits
    interval: 1m
    input_series:
      - series: 'repel_store_commit_duration_seconds_bucket{job="pods", instance="a", le="0.25"}'
        values: 0+950x20
      - series: 'repel_store_commit_duration_seconds_bucket{job="pods", instance="a", le="1"}'
        values: 0+1000x20
      - series: 'repel_store_commit_duration_seconds_bucket{job="pods", instance="a", le="+Inf"}'
        values: 0+1000x20
      - series: 'repel_store_commit_duration_seconds_bucket{job="pods", instance="b", le="0.25"}'
        values: 0+995x20
      - series: 'repel_store_commit_duration_seconds_bucket{job="pods", instance="b", le="1"}'
        values: 0+1000x20
      - series: 'repel_store_commit_duration_seconds_bucket{job="pods", instance="b", le="+Inf"}'
        values: 0+1000x20
    alert_rule_test:
      - eval_time: 15m
        alertname: RepelSlowStore
        exp_alerts:
          - exp_labels: {instance: a, job: pods, severity: warning}
            exp_annotations:
              summary: More than 1% of commits take over 250 ms, and every change waits for one.

  - name: conflicts rise from a tenth of changes to a half
    interval: 1m
    input_series:
      - series: 'repel_store_changes_total{job="pods", instance="a"}'
        values: 0+100x50
      - series: 'repel_store_conflicts_total{job="pods", instance="a"}'
        values: 0+10x20 250+50x29
    alert_rule_test:
      - {eval_time: 20m, alertname: RepelReplicasCompeting}
      - eval_time: 45m
        alertname: RepelReplicasCompeting
        exp_alerts:
          - exp_labels: {job: pods, severity: warning}
            exp_annotations:
              summary: Replicas redo each other's work. Send each session's calls to one replica.

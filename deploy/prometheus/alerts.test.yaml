# Run with `promtool test rules alerts.test.yaml`. Each case has series that must fire the alert, beside some that
# must not, and looks once when the alert is silent and once when it fires.
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a partition that no node sees held, but not one node with a stale view
    interval: 1m
    input_series:
      - { series: 'sojourn_partition_holders{job="bad",instance="a",partition="1"}', values: 0x60 }
      - { series: 'sojourn_partition_holders{job="bad",instance="a",partition="2"}', values: 0x60 }
      - { series: 'sojourn_partition_holders{job="bad",instance="b",partition="2"}', values: 1x60 }
    alert_rule_test:
      - { alertname: SojournPartitionHasNoHolder, eval_time: 0m }
      - alertname: SojournPartitionHasNoHolder
        eval_time: 2m
        exp_alerts:
          - exp_labels: { job: bad, partition: '1', severity: critical }
            exp_annotations:
              summary: No ready node of bad holds partition 1.
              action: Start a node of its share, or read /health/ready on those that are running.

  - name: a lone holder on Kafka, but not during a restart or on the embedded log
    interval: 1m
    input_series:
      - { series: 'sojourn_partition_holders{job="bad",instance="a",partition="1"}', values: 1x60 }
      - { series: 'sojourn_partition_holders{job="bad",instance="a",partition="2"}', values: 1x10 2x50 }
      - { series: 'sojourn_kafka_unsafe_topics{job="bad",instance="a"}', values: 0x60 }
      - { series: 'sojourn_partition_holders{job="good",instance="a",partition="1"}', values: 1x60 }
    alert_rule_test:
      - { alertname: SojournPartitionHasOneHolder, eval_time: 20m }
      - alertname: SojournPartitionHasOneHolder
        eval_time: 31m
        exp_alerts:
          - exp_labels: { job: bad, partition: '1', severity: warning }
            exp_annotations:
              summary: Only one ready node of bad holds partition 1.
              action: Start another node of its share.

  - name: every node is unready or gone, whatever the scavenger says
    interval: 1m
    input_series:
      - { series: 'sojourn_ready{job="bad",instance="a",role="api"}', values: 1x5 stale }
      - { series: 'sojourn_ready{job="bad",instance="b",role="api"}', values: 1x5 0x55 }
      - { series: 'sojourn_ready{job="bad",instance="c",role="scavenger"}', values: 1x60 }
      - { series: 'sojourn_ready{job="good",instance="b",role="api"}', values: 0x20 1x40 }
      - { series: 'sojourn_ready{job="good",instance="a",role="api"}', values: 1x60 }
    alert_rule_test:
      - { alertname: SojournNoReadyNode, eval_time: 5m }
      - alertname: SojournNoReadyNode
        eval_time: 10m
        exp_alerts:
          - exp_labels: { job: bad, severity: critical }
            exp_annotations:
              summary: bad has no ready node.
              action: Check that the nodes run and can reach Kafka. /health/ready on each names the cause.

  - name: replaced pods that crash at each start, for as long as they do, but not a cluster that was removed
    interval: 1m
    input_series:
      - { series: 'sojourn_ready{job="bad",instance="old",role="api"}', values: 1x5 stale }
      - { series: 'up{job="bad",instance="old"}', values: 1x5 stale }
      - { series: 'up{job="bad",instance="new"}', values: _x100 0x1500 }
      - { series: 'sojourn_ready{job="removed",instance="a",role="api"}', values: 1x5 stale }
      - { series: 'up{job="removed",instance="a"}', values: 1x5 stale }
      - { series: 'up{job="other",instance="a"}', values: 0x1600 }
    alert_rule_test:
      - { alertname: SojournNoReadyNode, eval_time: 5m }
      - &no-ready-node
        alertname: SojournNoReadyNode
        eval_time: 2h
        exp_alerts:
          - exp_labels: { job: bad, severity: critical }
            exp_annotations:
              summary: bad has no ready node.
              action: Check that the nodes run and can reach Kafka. /health/ready on each names the cause.
      - { <<: *no-ready-node, eval_time: 26h }
      - alertname: SojournProcessDown
        eval_time: 26h
        exp_alerts:
          - exp_labels: { job: bad, instance: new, severity: warning }
            exp_annotations:
              summary: new does not answer scrapes.
              action: Read its log, and restart it.

  - name: nodes that cannot be scheduled, beside a scavenger that runs
    interval: 1m
    input_series:
      - { series: 'sojourn_ready{job="bad",instance="a",role="api"}', values: 1x5 stale }
      - { series: 'sojourn_ready{job="bad",instance="b",role="scavenger"}', values: 1x130 }
      - { series: 'sojourn_ready{job="scavengers",instance="b",role="scavenger"}', values: 1x130 }
    alert_rule_test:
      - *no-ready-node

  - name: a pod of the chart that has never run, but no other pod in its job
    interval: 1m
    input_series:
      - series: 'up{job="bad",instance="a",app_kubernetes_io_name="sojourn",app_kubernetes_io_component="node"}'
        values: 0x130
      - { series: 'up{job="bad",instance="b",app_kubernetes_io_name="shop"}', values: 0x130 }
    alert_rule_test:
      - *no-ready-node
      - alertname: SojournProcessDown
        eval_time: 6m
        exp_alerts:
          - exp_labels:
              job: bad
              instance: a
              app_kubernetes_io_name: sojourn
              app_kubernetes_io_component: node
              severity: warning
            exp_annotations:
              summary: a does not answer scrapes.
              action: Read its log, and restart it.

  - name: a process of Sojourn, and no other target
    interval: 1m
    input_series:
      - { series: 'up{job="bad",instance="a"}', values: 1x5 0x55 }
      - { series: 'sojourn_ready{job="bad",instance="a",role="api"}', values: 1x5 stale }
      - { series: 'up{job="good",instance="a"}', values: 0x60 }
    alert_rule_test:
      - { alertname: SojournProcessDown, eval_time: 8m }
      - alertname: SojournProcessDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: a does not answer scrapes.
              action: Read its log, and restart it.

  - name: a process that stays unready, but not one that loads for 20 minutes
    interval: 1m
    input_series:
      - { series: 'sojourn_ready{job="bad",instance="a",role="api"}', values: 0x60 }
      - { series: 'sojourn_ready{job="good",instance="a",role="api"}', values: 0x20 1x40 }
    alert_rule_test:
      - { alertname: SojournNotReady, eval_time: 20m }
      - alertname: SojournNotReady
        eval_time: 31m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, role: api, severity: warning }
            exp_annotations:
              summary: a has not been ready for half an hour.
              action: Read the cause and the progress in its /health/ready. A first load of a large share can take this long.

  - name: a stopped partition, but not a loading one
    interval: 1m
    input_series:
      - { series: 'sojourn_partitions{job="bad",instance="a",state="stopped"}', values: 0x5 1x55 }
      - { series: 'sojourn_partitions{job="good",instance="a",state="loading"}', values: 3x60 }
    alert_rule_test:
      - { alertname: SojournPartitionStopped, eval_time: 5m }
      - alertname: SojournPartitionStopped
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, state: stopped, severity: critical }
            exp_annotations:
              summary: a has stopped folding a partition.
              action: Read the cause in its /health/ready, and look it up under Recovery in docs/operations.md.

  - name: lasting failures, but not an election or a refusal that is the right answer
    interval: 1m
    input_series:
      - { series: 'sojourn_calls_total{job="bad",instance="a",method="get"}', values: 0+1000x60 }
      - { series: 'sojourn_call_errors_total{job="bad",instance="a",code="UNAVAILABLE"}', values: 0+20x60 }
      - { series: 'sojourn_calls_total{job="good",instance="a",method="get"}', values: 0+1000x60 }
      - {
          series: 'sojourn_call_errors_total{job="good",instance="a",code="OUTCOME_UNKNOWN"}',
          values: 0x7 200x53,
        }
      - {
          series: 'sojourn_call_errors_total{job="good",instance="a",code="SESSION_NOT_FOUND"}',
          values: 0+500x60,
        }
    alert_rule_test:
      - { alertname: SojournCallsFailing, eval_time: 4m }
      - alertname: SojournCallsFailing
        eval_time: 9m
        exp_alerts:
          - exp_labels: { job: bad, severity: critical }
            exp_annotations:
              summary: Over 1% of the calls to bad are failing.
              action: Check Kafka's brokers and run `sojourn status`. The callers' error messages say what they waited for.

  - name: a single internal error
    interval: 1m
    input_series:
      - { series: 'sojourn_call_errors_total{job="bad",instance="a",code="INTERNAL"}', values: 0x5 1x55 }
      - {
          series: 'sojourn_call_errors_total{job="good",instance="a",code="VERSION_CONFLICT"}',
          values: 0+9x60,
        }
    alert_rule_test:
      - { alertname: SojournUnexpectedErrors, eval_time: 30m }
      - alertname: SojournUnexpectedErrors
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, code: INTERNAL, severity: warning }
            exp_annotations:
              summary: a has answered INTERNAL.
              action: For INTERNAL, read the node's log. For SESSION_UNREADABLE, check its encryptionKeys and interceptors.

  - name: a tenth of the commits are slow, but not a thousandth
    interval: 1m
    input_series:
      - { series: 'sojourn_commit_seconds_bucket{job="bad",instance="a",le="1"}', values: 0+90x60 }
      - { series: 'sojourn_commit_seconds_bucket{job="bad",instance="a",le="5"}', values: 0+100x60 }
      - { series: 'sojourn_commit_seconds_bucket{job="bad",instance="a",le="+Inf"}', values: 0+100x60 }
      - { series: 'sojourn_commit_seconds_bucket{job="good",instance="a",le="1"}', values: 0+999x60 }
      - { series: 'sojourn_commit_seconds_bucket{job="good",instance="a",le="5"}', values: 0+1000x60 }
      - { series: 'sojourn_commit_seconds_bucket{job="good",instance="a",le="+Inf"}', values: 0+1000x60 }
    alert_rule_test:
      - { alertname: SojournSlowCommits, eval_time: 5m }
      - alertname: SojournSlowCommits
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: Over 1% of the writes on a wait for more than a second.
              action: Check the brokers' load and the node's processor. If the processor is busy, add shares.

  - name: a tenth of the barriers are slow, but not a thousandth
    interval: 1m
    input_series:
      - { series: 'sojourn_barrier_seconds_bucket{job="bad",instance="a",le="1"}', values: 0+90x60 }
      - { series: 'sojourn_barrier_seconds_bucket{job="bad",instance="a",le="5"}', values: 0+100x60 }
      - { series: 'sojourn_barrier_seconds_bucket{job="bad",instance="a",le="+Inf"}', values: 0+100x60 }
      - { series: 'sojourn_barrier_seconds_bucket{job="good",instance="a",le="1"}', values: 0+999x60 }
      - { series: 'sojourn_barrier_seconds_bucket{job="good",instance="a",le="5"}', values: 0+1000x60 }
      - { series: 'sojourn_barrier_seconds_bucket{job="good",instance="a",le="+Inf"}', values: 0+1000x60 }
    alert_rule_test:
      - { alertname: SojournSlowBarriers, eval_time: 5m }
      - alertname: SojournSlowBarriers
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: Over 1% of the read barriers on a take more than a second.
              action: Check the node's lag and its network path to the brokers.

  - name: calls are measured against the node's own limit
    interval: 1m
    input_series:
      - { series: 'sojourn_calls_in_flight{job="bad",instance="a"}', values: 90x60 }
      - { series: 'sojourn_calls_in_flight_limit{job="bad",instance="a"}', values: 100x60 }
      - { series: 'sojourn_calls_in_flight{job="good",instance="a"}', values: 90x60 }
      - { series: 'sojourn_calls_in_flight_limit{job="good",instance="a"}', values: 8192x60 }
    alert_rule_test:
      - { alertname: SojournCallsNearLimit, eval_time: 4m }
      - alertname: SojournCallsNearLimit
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: a is near maxCallsInFlight.
              action: Find what slows the calls down. If nothing does, add nodes.

  - name: a full budget, but not half of one
    interval: 1m
    input_series:
      - { series: 'sojourn_answer_bytes{job="bad",instance="a"}', values: 60000000x60 }
      - { series: 'sojourn_answer_bytes{job="good",instance="a"}', values: 32000000x60 }
    alert_rule_test:
      - { alertname: SojournAnswersNearLimit, eval_time: 4m }
      - alertname: SojournAnswersNearLimit
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: a is near its 64 MiB for large answers.
              action: Find the caller that asks for large pages or does not read its answers.

  - name: only connections with a key count
    interval: 1m
    input_series:
      - { series: 'sojourn_connections{job="bad",instance="a",kind="keyed"}', values: 90x60 }
      - { series: 'sojourn_connections_limit{job="bad",instance="a"}', values: 100x60 }
      - { series: 'sojourn_connections{job="good",instance="a",kind="anonymous"}', values: 90x60 }
      - { series: 'sojourn_connections_limit{job="good",instance="a"}', values: 100x60 }
    alert_rule_test:
      - { alertname: SojournConnectionsNearLimit, eval_time: 4m }
      - alertname: SojournConnectionsNearLimit
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: a is near maxConnections.
              action: Look for a caller that leaks connections, or raise maxConnections and the limit on open files.

  - name: a steady rise, but not one burst
    interval: 1m
    input_series:
      - { series: 'sojourn_connections_dropped_total{job="bad",instance="a",reason="slow"}', values: 0+1x60 }
      - {
          series: 'sojourn_connections_dropped_total{job="good",instance="a",reason="slow"}',
          values: 0x15 50x45,
        }
    alert_rule_test:
      - { alertname: SojournConnectionsDropped, eval_time: 10m }
      - alertname: SojournConnectionsDropped
        eval_time: 18m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, reason: slow, severity: warning }
            exp_annotations:
              summary: a keeps dropping connections, for the reason slow.
              action: Look that limit up under Connections in docs/api.md, and find the caller that reaches it.

  - name: a lag that grows, but not a backlog that shrinks
    interval: 1m
    input_series:
      - { series: 'sojourn_lag_records{job="bad",instance="a",partition="1"}', values: 2000+500x60 }
      - { series: 'sojourn_lag_records{job="good",instance="a",partition="1"}', values: 900000-500x60 }
    alert_rule_test:
      - { alertname: SojournLagGrowing, eval_time: 5m }
      - alertname: SojournLagGrowing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, partition: '1', severity: warning }
            exp_annotations:
              summary: a is falling behind on partition 1.
              action: Check its processor and its disk. If they are busy, add shares or scavengers.

  - name: an audit trail whose lag grows, but not one that is catching up
    interval: 1m
    input_series:
      - { series: 'sojourn_audit_lag_records{job="bad",instance="a"}', values: 2000+500x60 }
      - { series: 'sojourn_audit_lag_records{job="good",instance="a"}', values: 900000-500x60 }
    alert_rule_test:
      - { alertname: SojournAuditLagGrowing, eval_time: 5m }
      - alertname: SojournAuditLagGrowing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: The audit trail of a is falling behind.
              action: Give the node a faster disk, or add shares.

  - name: a new rebuild, but not an old one
    interval: 1m
    input_series:
      - { series: 'sojourn_rebuilds_total{job="bad",instance="a"}', values: 0x5 1x55 }
      - { series: 'sojourn_rebuilds_total{job="good",instance="a"}', values: 3x60 }
    alert_rule_test:
      - { alertname: SojournPartitionRebuilt, eval_time: 30m }
      - alertname: SojournPartitionRebuilt
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: a has wiped and reloaded a partition.
              action: Read the cause in its log. If it names damaged tables, check the disk.

  - name: one alert, however many nodes fold the record
    interval: 1m
    input_series:
      - { series: 'sojourn_records_folded_total{job="bad",instance="a",outcome="foreign"}', values: 0x5 1x55 }
      - { series: 'sojourn_records_folded_total{job="bad",instance="b",outcome="foreign"}', values: 0x5 1x55 }
      - { series: 'sojourn_records_folded_total{job="good",instance="a",outcome="skipped"}', values: 0+9x60 }
    alert_rule_test:
      - { alertname: SojournForeignRecords, eval_time: 5m }
      - alertname: SojournForeignRecords
        eval_time: 7m
        exp_alerts:
          - exp_labels: { job: bad, severity: warning }
            exp_annotations:
              summary: Something other than Sojourn writes to the events topic of bad.
              action: Find the writer, and take away its right to write to Sojourn's topics.

  - name: as soon as one process has noticed
    interval: 1m
    input_series:
      - { series: 'sojourn_kafka_unsafe_topics{job="bad",instance="a"}', values: 0x5 1x55 }
      - { series: 'sojourn_kafka_unsafe_topics{job="bad",instance="b"}', values: 0x60 }
    alert_rule_test:
      - { alertname: SojournUnsafeTopics, eval_time: 5m }
      - alertname: SojournUnsafeTopics
        eval_time: 6m
        exp_alerts:
          - exp_labels: { job: bad, severity: critical }
            exp_annotations:
              summary: A topic of bad has settings that can lose or refuse records.
              action: Change the topic's settings at once, as any node's log says.

  - name: a wrong clock, lost records, and settings that differ for longer than a rollout
    interval: 1m
    input_series:
      - { series: 'sojourn_clock_wrong{job="bad",instance="a"}', values: 0x5 1x55 }
      - { series: 'sojourn_clock_wrong{job="bad",instance="b"}', values: 0x60 }
      - { series: 'sojourn_uncovered_partitions{job="bad",instance="a"}', values: 0x5 2x55 }
      - { series: 'sojourn_differing_settings{job="bad",instance="a"}', values: 1x60 }
      - { series: 'sojourn_differing_settings{job="good",instance="c"}', values: 1x20 0x40 }
    alert_rule_test:
      - { alertname: SojournClockWrong, eval_time: 5m }
      - { alertname: SojournLogIncomplete, eval_time: 5m }
      - { alertname: SojournSettingsDiffer, eval_time: 20m }
      - alertname: SojournClockWrong
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: critical }
            exp_annotations:
              summary: a is out of service, since its clock differs from those of the other members.
              action: Correct the clock of its machine. Its /health/ready says by how much, and it resumes by itself.
      - alertname: SojournLogIncomplete
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: bad, severity: critical }
            exp_annotations:
              summary: Kafka has dropped records of bad that no snapshot covers.
              action: Keep the nodes' folders, which are the only copy, and see Recovery in docs/operations.md.
      - alertname: SojournSettingsDiffer
        eval_time: 35m
        exp_alerts:
          - exp_labels: { job: bad, severity: warning }
            exp_annotations:
              summary: The members of bad have different settings.
              action: Run `sojourn status` to see which, and give every process the same.

  - name: a ready node, but not one that is loading
    interval: 1m
    input_series:
      - {
          series: 'sojourn_kafka_throttled_seconds_total{job="bad",instance="a",request="fetch"}',
          values: 0+2x60,
        }
      - { series: 'sojourn_ready{job="bad",instance="a",role="api"}', values: 1x60 }
      - {
          series: 'sojourn_kafka_throttled_seconds_total{job="good",instance="a",request="fetch"}',
          values: 0+2x60,
        }
      - { series: 'sojourn_ready{job="good",instance="a",role="api"}', values: 0x60 }
    alert_rule_test:
      - { alertname: SojournKafkaThrottling, eval_time: 5m }
      - alertname: SojournKafkaThrottling
        eval_time: 15m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, request: fetch, severity: warning }
            exp_annotations:
              summary: A Kafka quota is slowing a down.
              action: Raise the quota of Sojourn's user or client id.

  - name: the only scavenger has gone, but not one that stands by
    interval: 1m
    input_series:
      - { series: 'sojourn_sweep_seconds_count{job="bad",instance="a"}', values: 0x60 }
      - { series: 'sojourn_sweep_seconds_count{job="bad",instance="b"}', values: 0+100x5 stale }
      - { series: 'sojourn_sweep_seconds_count{job="good",instance="a"}', values: 0x60 }
      - { series: 'sojourn_sweep_seconds_count{job="good",instance="b"}', values: 0+100x60 }
    alert_rule_test:
      - { alertname: SojournNoSweeps, eval_time: 10m }
      - alertname: SojournNoSweeps
        eval_time: 25m
        exp_alerts:
          - exp_labels: { job: bad, severity: warning }
            exp_annotations:
              summary: No scavenger of bad is sweeping.
              action: Start a scavenger, or read its /health/ready. Until then expired events wait and disks grow.

  - name: none for two days, but not in a cluster that is younger
    interval: 1m
    input_series:
      - { series: 'sojourn_snapshots_total{job="bad",instance="a"}', values: 4x3000 }
      - { series: 'sojourn_snapshots_total{job="good",instance="a"}', values: _x2000 0x1000 }
      - { series: 'sojourn_snapshots_total{job="daily",instance="a"}', values: 0x1500 1x1500 }
    alert_rule_test:
      - { alertname: SojournNoSnapshots, eval_time: 47h }
      - alertname: SojournNoSnapshots
        eval_time: 50h
        exp_alerts:
          - exp_labels: { job: bad, severity: warning }
            exp_annotations:
              summary: bad has written no snapshot for two days.
              action: Read the scavengers' logs. Without snapshots the log is not trimmed, and new nodes load slowly.

  - name: a failed trim, until well after the longest pause between tries
    interval: 1m
    input_series:
      - { series: 'sojourn_trim_failures_total{job="bad",instance="a"}', values: 0x5 1x200 }
      - { series: 'sojourn_trim_failures_total{job="good",instance="a"}', values: 0x200 }
    alert_rule_test:
      - { alertname: SojournTrimFailing, eval_time: 3h }
      - alertname: SojournTrimFailing
        eval_time: 70m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: a could not trim the log.
              action: Read the cause in its log. Often the Delete ACL is missing.

  - name: a tenth is free, but not a half
    interval: 1m
    input_series:
      - { series: 'sojourn_disk_free_bytes{job="bad",instance="a"}', values: 10x60 }
      - { series: 'sojourn_disk_size_bytes{job="bad",instance="a"}', values: 100x60 }
      - { series: 'sojourn_disk_free_bytes{job="good",instance="a"}', values: 50x60 }
      - { series: 'sojourn_disk_size_bytes{job="good",instance="a"}', values: 100x60 }
    alert_rule_test:
      - { alertname: SojournDiskFilling, eval_time: 5m }
      - alertname: SojournDiskFilling
        eval_time: 11m
        exp_alerts:
          - exp_labels: { job: bad, instance: a, severity: warning }
            exp_annotations:
              summary: The disk of a is over 85% full.
              action: Enlarge the volume, add shares, or shorten historySeconds.

  - name: a group that stays empty, but not one that is being deployed
    interval: 1m
    input_series:
      - { series: 'sojourn_group_members{job="bad",instance="a",group="carts"}', values: 0x60 }
      - { series: 'sojourn_group_members{job="bad",instance="a",group="mail"}', values: 2x25 0x10 2x25 }
    alert_rule_test:
      - { alertname: SojournGroupHasNoMembers, eval_time: 20m }
      - alertname: SojournGroupHasNoMembers
        eval_time: 31m
        exp_alerts:
          - exp_labels: { job: bad, group: carts, severity: warning }
            exp_annotations:
              summary: Nothing consumes for the group carts of bad.
              action: Start a member, or delete the group if it is no longer needed.

  - name: a group that stands still near the end, but not far from it or with a short history
    interval: 1m
    input_series:
      - { series: 'sojourn_group_seconds_left{job="bad",instance="a",group="carts"}', values: 80000-60x60 }
      - { series: 'sojourn_group_seconds_left{job="bad",instance="a",group="mail"}', values: 2000000-60x60 }
      - { series: 'sojourn_group_seconds_left{job="good",instance="a",group="carts"}', values: 3600x60 }
    alert_rule_test:
      - { alertname: SojournGroupRunningOutOfHistory, eval_time: 10m }
      - alertname: SojournGroupRunningOutOfHistory
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: bad, group: carts, severity: critical }
            exp_annotations:
              summary: The group carts of bad is about to lose events to trimming, or already has.
              action: Get its members working again, or raise historySeconds on every process.

  - name: a group whose time is up
    interval: 1m
    input_series:
      - { series: 'sojourn_group_seconds_left{job="bad",instance="a",group="carts"}', values: 0x60 }
    alert_rule_test:
      - { alertname: SojournGroupRunningOutOfHistory, eval_time: 10m }
      - alertname: SojournGroupRunningOutOfHistory
        eval_time: 20m
        exp_alerts:
          - exp_labels: { job: bad, group: carts, severity: critical }
            exp_annotations:
              summary: The group carts of bad is about to lose events to trimming, or already has.
              action: Get its members working again, or raise historySeconds on every process.

# Alerts for Sojourn. Scrape all the nodes and scavengers of one cluster as one job, since rules about the whole
# cluster add up by job. The tests of these rules are in alerts.test.yaml.
groups:
  - name: sojourn-availability
    rules:
      # The jobs that should have a ready node. Pods that crash at each start have new addresses and no metrics, so
      # this remembers a job for as long as it has a target that is down, or a scavenger. The chart's labels tell of
      # nodes that have never run.
      - record: job:sojourn_nodes:expected
        expr: |
          group by (namespace, job) (
            sojourn_ready{role="api"}
            or up{app_kubernetes_io_name="sojourn", app_kubernetes_io_component="node"}
            or last_over_time(job:sojourn_nodes:expected[1d]) and on (namespace, job) (up == 0 or sojourn_ready)
          )

      - alert: SojournPartitionHasNoHolder
        expr: max by (namespace, job, partition) (sojourn_partition_holders) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No ready node of {{ $labels.job }} holds partition {{ $labels.partition }}.
          action: Start a node of its share, or read /health/ready on those that are running.

      # Only a process on Kafka has the second metric. The embedded log always has one node.
      - alert: SojournPartitionHasOneHolder
        expr: |
          max by (namespace, job, partition) (sojourn_partition_holders) == 1
          and on (namespace, job) sojourn_kafka_unsafe_topics
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Only one ready node of {{ $labels.job }} holds partition {{ $labels.partition }}.
          action: Start another node of its share.

      # A job that has no targets left may have been removed on purpose, so it counts for only an hour.
      - alert: SojournNoReadyNode
        expr: |
          group by (namespace, job) (last_over_time(job:sojourn_nodes:expected[1h]))
          unless on (namespace, job) sojourn_ready{role="api"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.job }} has no ready node.'
          action: Check that the nodes run and can reach Kafka. /health/ready on each names the cause.

      # The matcher leaves out other applications' pods, where one job scrapes a whole namespace.
      - alert: SojournProcessDown
        expr: |
          up{app_kubernetes_io_name=~"sojourn|"} == 0 and on (namespace, job) job:sojourn_nodes:expected
          or up == 0 and on (namespace, job, instance) last_over_time(sojourn_ready[1d])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes.'
          action: Read its log, and restart it.

      - alert: SojournNotReady
        expr: sojourn_ready == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has not been ready for half an hour.'
          action: Read the cause and the progress in its /health/ready. A first load of a large share can take this long.

      - alert: SojournPartitionStopped
        expr: sojourn_partitions{state="stopped"} > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has stopped folding a partition.'
          action: Read the cause in its /health/ready, and look it up under Recovery in docs/operations.md.

      - alert: SojournClockWrong
        expr: sojourn_clock_wrong > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} is out of service, since its clock differs from those of the other members.'
          action: Correct the clock of its machine. Its /health/ready says by how much, and it resumes by itself.

      # Settings differ during every rollout of a change.
      - alert: SojournSettingsDiffer
        expr: max by (namespace, job) (sojourn_differing_settings) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: The members of {{ $labels.job }} have different settings.
          action: Run `sojourn status` to see which, and give every process the same.

  - name: sojourn-calls
    rules:
      - alert: SojournCallsFailing
        expr: |
          sum by (namespace, job) (rate(sojourn_call_errors_total{code=~"UNAVAILABLE|OUTCOME_UNKNOWN"}[2m]))
            / sum by (namespace, job) (rate(sojourn_calls_total[2m])) > 0.01
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Over 1% of the calls to {{ $labels.job }} are failing.
          action: Check Kafka's brokers and run `sojourn status`. The callers' error messages say what they waited for.

      - alert: SojournUnexpectedErrors
        expr: increase(sojourn_call_errors_total{code=~"INTERNAL|SESSION_UNREADABLE"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has answered {{ $labels.code }}.'
          action: For INTERNAL, read the node's log. For SESSION_UNREADABLE, check its encryptionKeys and interceptors.

      - alert: SojournSlowCommits
        expr: histogram_quantile(0.99, rate(sojourn_commit_seconds_bucket[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the writes on {{ $labels.instance }} wait for more than a second.
          action: Check the brokers' load and the node's processor. If the processor is busy, add shares.

      - alert: SojournSlowBarriers
        expr: histogram_quantile(0.99, rate(sojourn_barrier_seconds_bucket[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Over 1% of the read barriers on {{ $labels.instance }} take more than a second.
          action: Check the node's lag and its network path to the brokers.

      - alert: SojournCallsNearLimit
        expr: sojourn_calls_in_flight / sojourn_calls_in_flight_limit > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is near maxCallsInFlight.'
          action: Find what slows the calls down. If nothing does, add nodes.

      - alert: SojournAnswersNearLimit
        expr: sojourn_answer_bytes > 0.8 * 64 * 1024 * 1024
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is near its 64 MiB for large answers.'
          action: Find the caller that asks for large pages or does not read its answers.

      - alert: SojournConnectionsNearLimit
        expr: sojourn_connections{kind="keyed"} / ignoring (kind) sojourn_connections_limit > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is near maxConnections.'
          action: Look for a caller that leaks connections, or raise maxConnections and the limit on open files.

      - alert: SojournConnectionsDropped
        expr: rate(sojourn_connections_dropped_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} keeps dropping connections, for the reason {{ $labels.reason }}.'
          action: Look that limit up under Connections in docs/api.md, and find the caller that reaches it.

  - name: sojourn-log
    rules:
      - alert: SojournLagGrowing
        expr: sojourn_lag_records > 1000 and deriv(sojourn_lag_records[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is falling behind on partition {{ $labels.partition }}.'
          action: Check its processor and its disk. If they are busy, add shares or scavengers.

      - alert: SojournAuditLagGrowing
        expr: sojourn_audit_lag_records > 1000 and deriv(sojourn_audit_lag_records[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The audit trail of {{ $labels.instance }} is falling behind.
          action: Give the node a faster disk, or add shares.

      - alert: SojournPartitionRebuilt
        expr: increase(sojourn_rebuilds_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has wiped and reloaded a partition.'
          action: Read the cause in its log. If it names damaged tables, check the disk.

      - alert: SojournForeignRecords
        expr: sum by (namespace, job) (increase(sojourn_records_folded_total{outcome="foreign"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Something other than Sojourn writes to the events topic of {{ $labels.job }}.
          action: Find the writer, and take away its right to write to Sojourn's topics.

      - alert: SojournUnsafeTopics
        expr: max by (namespace, job) (sojourn_kafka_unsafe_topics) > 0
        labels: { severity: critical }
        annotations:
          summary: A topic of {{ $labels.job }} has settings that can lose or refuse records.
          action: Change the topic's settings at once, as any node's log says.

      - alert: SojournLogIncomplete
        expr: max by (namespace, job) (sojourn_uncovered_partitions) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Kafka has dropped records of {{ $labels.job }} that no snapshot covers.
          action: Keep the nodes' folders, which are the only copy, and see Recovery in docs/operations.md.

      - alert: SojournKafkaThrottling
        expr: rate(sojourn_kafka_throttled_seconds_total[5m]) > 0 and on (namespace, job, instance) sojourn_ready == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A Kafka quota is slowing {{ $labels.instance }} down.
          action: Raise the quota of Sojourn's user or client id.

  - name: sojourn-upkeep
    rules:
      - alert: SojournNoSweeps
        expr: sum by (namespace, job) (increase(sojourn_sweep_seconds_count[5m])) == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: No scavenger of {{ $labels.job }} is sweeping.
          action: Start a scavenger, or read its /health/ready. Until then expired events wait and disks grow.

      - alert: SojournNoSnapshots
        expr: |
          sum by (namespace, job) (increase(sojourn_snapshots_total[2d])) == 0
          and on (namespace, job) sojourn_snapshots_total offset 2d
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.job }} has written no snapshot for two days.'
          action: Read the scavengers' logs. Without snapshots the log is not trimmed, and new nodes load slowly.

      - alert: SojournTrimFailing
        expr: increase(sojourn_trim_failures_total[2h]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} could not trim the log.'
          action: Read the cause in its log. Often the Delete ACL is missing.

      - alert: SojournDiskFilling
        expr: sojourn_disk_free_bytes / sojourn_disk_size_bytes < 0.15
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The disk of {{ $labels.instance }} is over 85% full.
          action: Enlarge the volume, add shares, or shorten historySeconds.

      - alert: SojournGroupHasNoMembers
        expr: max by (namespace, job, group) (sojourn_group_members) == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: Nothing consumes for the group {{ $labels.group }} of {{ $labels.job }}.
          action: Start a member, or delete the group if it is no longer needed.

      # With a short history there is always little time left, so the time must also be running down.
      - alert: SojournGroupRunningOutOfHistory
        expr: |
          min by (namespace, job, group) (
            sojourn_group_seconds_left <= 0
            or sojourn_group_seconds_left < 86400 and deriv(sojourn_group_seconds_left[15m]) < -0.5
          )
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: The group {{ $labels.group }} of {{ $labels.job }} is about to lose events to trimming, or already has.
          action: Get its members working again, or raise historySeconds on every process.

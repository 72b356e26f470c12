# Kubernetes takes this whole. Compose takes its spec, through unwrap.sed.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: truemark
spec:
  groups:
    - name: truemark-pipeline
      rules:
        # As of the scrape. A standby's clock stands still, so only working replicas count.
        - record: service:truemark_log_age_seconds:max
          expr: |
            max by (service) (
              timestamp(truemark_log_clock_seconds) - (truemark_log_clock_seconds > 0)
              and on (instance) (truemark_shards_held > 0 or truemark_ready{service="publication"})
            )
        - alert: ServiceDown
          expr: |
            max by (service) (truemark_ready) == 0
            or absent(truemark_ready{service="ingestion"})
            or absent(truemark_ready{service="pricing"})
            or absent(truemark_ready{service="selection"})
            or absent(truemark_ready{service="calculation"})
            or absent(truemark_ready{service="publication"})
            or absent(truemark_ready{service="oversight"})
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "No replica of {{ $labels.service }} is ready."
            runbook: docs/administrators/runbook.md#servicedown
        - alert: ReplicaUnready
          expr: truemark_ready == 0 or up{job="truemark"} == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.service }} at {{ $labels.instance }} is not ready."
            runbook: docs/administrators/runbook.md#replicaunready
        - alert: ReplicaRestarting
          expr: changes(process_start_time_seconds{job="truemark"}[15m]) > 2
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.service }} at {{ $labels.instance }} keeps restarting."
            runbook: docs/administrators/runbook.md#replicarestarting
        - alert: BusUnreachable
          expr: max(truemark_bus_connected) == 0
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: No service is connected to NATS.
            runbook: docs/administrators/runbook.md#busunreachable
        - alert: ClockStopped
          expr: service:truemark_log_age_seconds:max{service="ingestion"} > 30
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "The log's clock is {{ $value | humanizeDuration }} old, so no window closes."
            runbook: docs/administrators/runbook.md#clockstopped
        - alert: ServiceBehind
          expr: |
            service:truemark_log_age_seconds:max
            - on () group_left service:truemark_log_age_seconds:max{service="ingestion"} > 30
          for: 2m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.service }} is {{ $value | humanizeDuration }} behind the log."
            runbook: docs/administrators/runbook.md#servicebehind

    - name: truemark-indices
      rules:
        - alert: IndexLate
          expr: max by (ticker) (truemark_index_lateness_seconds) > 30
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: "A level of {{ $labels.ticker }} is {{ $value | humanizeDuration }} late."
            runbook: docs/administrators/runbook.md#indexlate
        - alert: LevelsDegraded
          expr: |
            sum by (status) (
              rate(truemark_published_levels_total{status=~"stale|carried|unavailable"}[2m])
            ) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "Levels keep being published as {{ $labels.status }}."
            runbook: docs/administrators/runbook.md#levelsdegraded
        - alert: PublicationSlow
          expr: |
            histogram_quantile(
              0.99, sum by (le) (rate(truemark_publication_delay_seconds_bucket[5m]))
            ) > 2.5
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Over 1% of frames take more than 2.5 s to reach the record.
            runbook: docs/administrators/runbook.md#publicationslow
        - alert: NoticesUndelivered
          expr: max by (channel) (truemark_outbox_pending) > 0
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: "Notices by {{ $labels.channel }} have been waiting for 30 minutes."
            runbook: docs/administrators/runbook.md#noticesundelivered
        - alert: FilesFailing
          expr: sum(rate(truemark_file_failures_total[2m])) > 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: The daily files cannot be written.
            runbook: docs/administrators/runbook.md#filesfailing

    - name: truemark-feeds
      rules:
        - alert: VenueStale
          expr: min by (venue) (truemark_venue_data_age_seconds) > 120
          for: 2m
          labels: {severity: warning}
          annotations:
            summary: "{{ $labels.venue }} has been silent for {{ $value | humanizeDuration }}."
            runbook: docs/administrators/runbook.md#venuestale
        # A counter that is born above zero shows no increase, so its birth counts too.
        - alert: RowsDropped
          expr: |
            sum by (origin) (
              increase(truemark_rejected_total{reason="gap"}[10m]) > 0
              or truemark_rejected_total{reason="gap"} unless truemark_rejected_total offset 10m
            )
          labels: {severity: critical}
          annotations:
            summary: "Ingestion's buffer was full, and rows from {{ $labels.origin }} were dropped."
            runbook: docs/administrators/runbook.md#rowsdropped
        - alert: InputRejected
          expr: sum by (origin, reason) (rate(truemark_rejected_total{reason!="gap"}[5m])) > 0.1
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "Input from {{ $labels.origin }} keeps being set aside as {{ $labels.reason }}."
            runbook: docs/administrators/runbook.md#inputrejected
        - alert: DataLate
          expr: sum by (venue) (rate(truemark_omitted_rows_total{cause="late"}[5m])) > 1
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: "Rows from {{ $labels.venue }} keep coming after their window has closed."
            runbook: docs/administrators/runbook.md#datalate

    - name: truemark-oversight
      rules:
        # With no oversight running, nothing reports a position, and nothing is archived.
        - alert: ArchiveBehind
          expr: max(truemark_log_position offset 10m) > (max(truemark_archived_position) or vector(0))
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: The archive lacks log entries that are over ten minutes old.
            runbook: docs/administrators/runbook.md#archivebehind
        # A disk that is already full no longer fills, so it has no forecast.
        - alert: DiskFilling
          expr: |
            min by (volume) (truemark_disk_days_left) < 14
            or min by (volume) (
              truemark_disk_free_bytes / (truemark_disk_free_bytes + truemark_disk_used_bytes)
            ) < 0.05
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: "The volume {{ $labels.volume }} has under 14 days or 5% of its space left."
            runbook: docs/administrators/runbook.md#diskfilling
        - alert: CaseOpen
          expr: max by (kind) (truemark_cases_open) > 0
          labels: {severity: warning}
          annotations:
            summary: "Open cases of the kind {{ $labels.kind }}: {{ $value }}."
            runbook: docs/administrators/runbook.md#caseopen
        - alert: ProposalWaiting
          expr: max(truemark_pending_proposals) > 0
          for: 1h
          labels: {severity: info}
          annotations:
            summary: Proposals have been waiting for an approval for an hour.
            runbook: docs/administrators/runbook.md#proposalwaiting

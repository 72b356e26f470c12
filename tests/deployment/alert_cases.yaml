# For `promtool test rules`, with the unwrapped rules in the same folder.
rule_files: [rules.yaml]
evaluation_interval: 1m
tests:
  - name: "ServiceDown: one service is unready and one is gone; a third has lost only one replica"
    interval: 1m
    input_series:
      - {series: 'truemark_ready{service="ingestion",instance="a"}', values: 1x9}
      - {series: 'truemark_ready{service="ingestion",instance="b"}', values: 0x9}
      - {series: 'truemark_ready{service="pricing"}', values: 1 1 1 0x6}
      - {series: 'truemark_ready{service="selection"}', values: 1 1 1 stale}
      - {series: 'truemark_ready{service="calculation"}', values: 1x9}
      - {series: 'truemark_ready{service="publication"}', values: 1x9}
      - {series: 'truemark_ready{service="oversight"}', values: 1x9}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="ServiceDown", alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: count by (service) (ALERTS{alertname="ServiceDown", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{service="pricing"}', value: 1}, {labels: '{service="selection"}', value: 1}]

  - name: "ReplicaUnready: unready or unreachable for five minutes, but not for a short start"
    interval: 1m
    input_series:
      - {series: 'truemark_ready{instance="a"}', values: 0x9}
      - {series: 'truemark_ready{instance="b"}', values: 0 0 1x7}
      - {series: 'up{job="truemark",instance="c"}', values: 0x9}
      - {series: 'up{job="other",instance="d"}', values: 0x9}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="ReplicaUnready", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertname="ReplicaUnready", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{instance="a"}', value: 1}, {labels: '{instance="c"}', value: 1}]

  - name: "ReplicaRestarting: three restarts, but not one"
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="truemark",instance="a"}', values: 1 2 3 4 4}
      - {series: 'process_start_time_seconds{job="truemark",instance="b"}', values: 1 2 2 2 2}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="ReplicaRestarting", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (instance) (ALERTS{alertname="ReplicaRestarting", alertstate="firing"})
        eval_time: 4m
        exp_samples: [{labels: '{instance="a"}', value: 1}]

  - name: "BusUnreachable: only once no replica is connected"
    interval: 1m
    input_series:
      - {series: 'truemark_bus_connected{instance="a"}', values: 0x9}
      - {series: 'truemark_bus_connected{instance="b"}', values: 1x4 0x4}
    promql_expr_test:
      - expr: count(ALERTS{alertname="BusUnreachable", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count(ALERTS{alertname="BusUnreachable", alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{}', value: 1}]

  - name: "ClockStopped: the active replica's clock stops; the standby's never moved"
    interval: 1m
    input_series:
      - {series: 'truemark_log_clock_seconds{service="ingestion",instance="a"}', values: 0+60x5 300x4}
      - {series: 'truemark_shards_held{service="ingestion",instance="a"}', values: 1x10}
      - {series: 'truemark_log_clock_seconds{service="ingestion",instance="b"}', values: 1x10}
      - {series: 'truemark_shards_held{service="ingestion",instance="b"}', values: 0x10}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="ClockStopped", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (service) (ALERTS{alertname="ClockStopped", alertstate="firing"})
        eval_time: 8m
        exp_samples: [{labels: '{service="ingestion"}', value: 1}]

  - name: "ServiceBehind: a step and a publication replica that does not lead fall behind the clock"
    interval: 1m
    input_series:
      - {series: 'truemark_log_clock_seconds{service="ingestion",instance="a"}', values: 0+60x10}
      - {series: 'truemark_log_clock_seconds{service="pricing",instance="b"}', values: 0+60x10}
      - {series: 'truemark_log_clock_seconds{service="selection",instance="c"}', values: 0+60x5 300x4}
      - {series: 'truemark_log_clock_seconds{service="publication",instance="d"}', values: 0+60x5 300x4}
      - {series: 'truemark_shards_held{instance="a"}', values: 1x10}
      - {series: 'truemark_shards_held{instance="b"}', values: 1x10}
      - {series: 'truemark_shards_held{instance="c"}', values: 1x10}
      - {series: 'truemark_ready{service="publication",instance="d"}', values: 1x10}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="ServiceBehind", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (service) (ALERTS{alertname="ServiceBehind", alertstate="firing"})
        eval_time: 9m
        exp_samples: [{labels: '{service="selection"}', value: 1}, {labels: '{service="publication"}', value: 1}]

  - name: "ServiceBehind: nobody is blamed when the clock itself stops"
    interval: 1m
    input_series:
      - {series: 'truemark_log_clock_seconds{service="ingestion",instance="a"}', values: 60x10}
      - {series: 'truemark_log_clock_seconds{service="pricing",instance="b"}', values: 60x10}
      - {series: 'truemark_shards_held{instance="a"}', values: 1x10}
      - {series: 'truemark_shards_held{instance="b"}', values: 1x10}
    promql_expr_test:
      - expr: count by (service) (ALERTS{alertname="ServiceBehind", alertstate="firing"})
        eval_time: 9m
        exp_samples: []

  - name: "IndexLate: lateness that lasts, but not a blip"
    interval: 1m
    input_series:
      - {series: 'truemark_index_lateness_seconds{ticker="HODL5"}', values: 0 0 40+60x4}
      - {series: 'truemark_index_lateness_seconds{ticker="LYCI"}', values: 0 0 40 0 0 0}
    promql_expr_test:
      - expr: count by (ticker) (ALERTS{alertname="IndexLate", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (ticker) (ALERTS{alertname="IndexLate", alertstate="firing"})
        eval_time: 3m
        exp_samples: [{labels: '{ticker="HODL5"}', value: 1}]

  - name: "LevelsDegraded: carried levels, but not those that staff froze"
    interval: 1m
    input_series:
      - {series: 'truemark_published_levels_total{status="ok"}', values: 0+3x20}
      - {series: 'truemark_published_levels_total{status="frozen"}', values: 0+3x20}
      - {series: 'truemark_published_levels_total{status="carried"}', values: 0+3x20}
    promql_expr_test:
      - expr: count by (status) (ALERTS{alertname="LevelsDegraded", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (status) (ALERTS{alertname="LevelsDegraded", alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{status="carried"}', value: 1}]

  - name: "PublicationSlow: half of the frames become slow after twenty minutes"
    interval: 1m
    input_series:
      - {series: 'truemark_publication_delay_seconds_bucket{le="2.5"}', values: 0+60x20 1230+30x19}
      - {series: 'truemark_publication_delay_seconds_bucket{le="5.0"}', values: 0+60x40}
      - {series: 'truemark_publication_delay_seconds_bucket{le="+Inf"}', values: 0+60x40}
    promql_expr_test:
      - expr: count(ALERTS{alertname="PublicationSlow", alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: count(ALERTS{alertname="PublicationSlow", alertstate="firing"})
        eval_time: 35m
        exp_samples: [{labels: '{}', value: 1}]

  - name: "NoticesUndelivered: a notice that stays, but not one that is retried and sent"
    interval: 1m
    input_series:
      - {series: 'truemark_outbox_pending{channel="mail"}', values: 1x40}
      - {series: 'truemark_outbox_pending{channel="webhook"}', values: 1x20 0x19}
    promql_expr_test:
      - expr: count by (channel) (ALERTS{alertname="NoticesUndelivered", alertstate="firing"})
        eval_time: 20m
        exp_samples: []
      - expr: count by (channel) (ALERTS{alertname="NoticesUndelivered", alertstate="firing"})
        eval_time: 35m
        exp_samples: [{labels: '{channel="mail"}', value: 1}]

  - name: "FilesFailing: failures that go on, but not a single one"
    interval: 1m
    input_series:
      - {series: 'truemark_file_failures_total', values: 0 1x9 7+6x10}
    promql_expr_test:
      - expr: count(ALERTS{alertname="FilesFailing", alertstate="firing"})
        eval_time: 8m
        exp_samples: []
      - expr: count(ALERTS{alertname="FilesFailing", alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{}', value: 1}]

  - name: "VenueStale: a silent venue, but not a slow one"
    interval: 1m
    input_series:
      - {series: 'truemark_venue_data_age_seconds{venue="kraken"}', values: 0+60x9}
      - {series: 'truemark_venue_data_age_seconds{venue="gemini"}', values: 90x9}
    promql_expr_test:
      - expr: count by (venue) (ALERTS{alertname="VenueStale", alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: count by (venue) (ALERTS{alertname="VenueStale", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{venue="kraken"}', value: 1}]

  - name: "RowsDropped: the first gap, which creates the counter, and a later one"
    interval: 1m
    input_series:
      - {series: 'truemark_rejected_total{origin="kraken",reason="gap"}', values: _x5 900x24 1000x5}
      - {series: 'truemark_rejected_total{origin="gemini",reason="malformed"}', values: 0+5x35}
    promql_expr_test:
      - expr: count by (origin) (ALERTS{alertname="RowsDropped", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (origin) (ALERTS{alertname="RowsDropped", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{origin="kraken"}', value: 1}]
      - expr: count by (origin) (ALERTS{alertname="RowsDropped", alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - expr: count by (origin) (ALERTS{alertname="RowsDropped", alertstate="firing"})
        eval_time: 32m
        exp_samples: [{labels: '{origin="kraken"}', value: 1}]

  - name: "InputRejected: a stream of bad frames, but not a trickle"
    interval: 1m
    input_series:
      - {series: 'truemark_rejected_total{origin="kraken",reason="malformed"}', values: 0+60x20}
      - {series: 'truemark_rejected_total{origin="gemini",reason="malformed"}', values: 0+1x20}
    promql_expr_test:
      - expr: count by (origin) (ALERTS{alertname="InputRejected", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (origin) (ALERTS{alertname="InputRejected", alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{origin="kraken"}', value: 1}]

  - name: "DataLate: late rows, but not repeated ones"
    interval: 1m
    input_series:
      - {series: 'truemark_omitted_rows_total{venue="kraken",cause="late"}', values: 0+600x20}
      - {series: 'truemark_omitted_rows_total{venue="gemini",cause="repeated"}', values: 0+600x20}
    promql_expr_test:
      - expr: count by (venue) (ALERTS{alertname="DataLate", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (venue) (ALERTS{alertname="DataLate", alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{venue="kraken"}', value: 1}]

  - name: "ArchiveBehind: the archive follows the log, and then stops; a standby archives nothing"
    interval: 1m
    input_series:
      - {series: 'truemark_log_position', values: 100+100x40}
      - {series: 'truemark_archived_position{instance="a"}', values: 0+100x20 2000x19}
      - {series: 'truemark_archived_position{instance="b"}', values: 0x40}
    promql_expr_test:
      - expr: count(ALERTS{alertname="ArchiveBehind", alertstate="firing"})
        eval_time: 25m
        exp_samples: []
      - expr: count(ALERTS{alertname="ArchiveBehind", alertstate="firing"})
        eval_time: 35m
        exp_samples: [{labels: '{}', value: 1}]

  - name: "ArchiveBehind: oversight is not running at all"
    interval: 1m
    input_series:
      - {series: 'truemark_log_position', values: 100+100x20}
    promql_expr_test:
      - expr: count(ALERTS{alertname="ArchiveBehind", alertstate="firing"})
        eval_time: 15m
        exp_samples: [{labels: '{}', value: 1}]

  - name: "DiskFilling: one disk fills fast, one is nearly full, and one has room"
    interval: 1m
    input_series:
      - {series: 'truemark_disk_days_left{volume="fast"}', values: 13x20}
      - {series: 'truemark_disk_days_left{volume="roomy"}', values: 15x20}
      - {series: 'truemark_disk_free_bytes{volume="roomy"}', values: 6x20}
      - {series: 'truemark_disk_used_bytes{volume="roomy"}', values: 94x20}
      - {series: 'truemark_disk_free_bytes{volume="full"}', values: 4x20}
      - {series: 'truemark_disk_used_bytes{volume="full"}', values: 96x20}
    promql_expr_test:
      - expr: count by (volume) (ALERTS{alertname="DiskFilling", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: count by (volume) (ALERTS{alertname="DiskFilling", alertstate="firing"})
        eval_time: 16m
        exp_samples: [{labels: '{volume="fast"}', value: 1}, {labels: '{volume="full"}', value: 1}]

  - name: "CaseOpen: until it is closed"
    interval: 1m
    input_series:
      - {series: 'truemark_cases_open{kind="outlier"}', values: 0 1 1 0}
    promql_expr_test:
      - expr: count by (kind) (ALERTS{alertname="CaseOpen", alertstate="firing"})
        eval_time: 2m
        exp_samples: [{labels: '{kind="outlier"}', value: 1}]
      - expr: count by (kind) (ALERTS{alertname="CaseOpen", alertstate="firing"})
        eval_time: 3m
        exp_samples: []

  - name: "ProposalWaiting: after an hour"
    interval: 1m
    input_series:
      - {series: 'truemark_pending_proposals', values: 1x70}
    promql_expr_test:
      - expr: count(ALERTS{alertname="ProposalWaiting", alertstate="firing"})
        eval_time: 50m
        exp_samples: []
      - expr: count(ALERTS{alertname="ProposalWaiting", alertstate="firing"})
        eval_time: 65m
        exp_samples: [{labels: '{}', value: 1}]

# Example alert rules for Prometheus. They assume that the scrape job is named cdmigw.
# Set the thresholds to what your queues are for; docs/operations.md has the metrics.
groups:
  - name: cdmigw
    rules:
      - alert: CdmigwDown
        expr: up{job="cdmigw"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped: it is down, or cut off from its index."

      - alert: CdmigwBackendDown
        expr: cdmigw_backend_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the backend {{ $labels.backend }}, whose queues answer 503."

      - alert: CdmigwRequestsFailing
        expr: >-
          sum by (instance) (rate(cdmigw_requests_total{status="5xx", frontend!="gateway"}[5m]))
          / sum by (instance) (rate(cdmigw_requests_total{frontend!="gateway"}[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 1% of the requests to {{ $labels.instance }} fail. Its log has the causes."

      - alert: CdmigwEnqueuesSlow
        expr: >-
          histogram_quantile(0.99, sum by (instance, le)
          (rate(cdmigw_request_duration_seconds_bucket{operation=~"enqueue|send"}[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One enqueue in a hundred takes over a second on {{ $labels.instance }}."

      - alert: CdmigwBrokerErrors
        expr: sum by (backend) (rate(cdmigw_broker_errors_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Operations on the backend {{ $labels.backend }} keep failing."

      - alert: CdmigwQueueDeep
        expr: max by (queue) (cdmigw_queue_depth) > 100000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.queue }} has {{ $value }} values waiting."

      - alert: CdmigwValuesOld
        expr: max by (backend) (cdmigw_backend_oldest_age_seconds) > 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A value on {{ $labels.backend }} has waited for over an hour. Is its reader running?"

      - alert: CdmigwValuesInCustody
        expr: sum by (backend) (cdmigw_backend_custody) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} values from {{ $labels.backend }} are in the gateway's index only. Have them read, or hand them back."

      - alert: CdmigwRedeliveries
        expr: sum by (backend) (rate(cdmigw_redeliveries_total[15m])) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.backend }} keeps delivering messages again, which counts toward its redrive limits."

      - alert: CdmigwMigrationStopped
        expr: sum by (backend) (cdmigw_backend_stopped_migrations) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A migration off {{ $labels.backend }} has stopped. The queue still serves, and the console shows the cause."

      - alert: CdmigwSQSRequestsHigh
        expr: sum by (backend) (increase(cdmigw_sqs_requests_total[1h])) > 1000000
        labels: {severity: warning}
        annotations:
          summary: "Over a million billed requests went to {{ $labels.backend }} in an hour."

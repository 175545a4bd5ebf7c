# Example Prometheus alert rules. On a shared store every node reports the same store-wide gauges, hence `max`.
groups:
  - name: verdict
    rules:
      - alert: VerdictTransactionFailed
        expr: max by (job, status) (verdict_transactions{status=~".*(Failed|RetryTimeout)|Deleting"}) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} transactions are {{ $labels.status }} and need an operator"
      - alert: VerdictTransactionStuck
        expr: max by (job) (verdict_oldest_stuck_transaction_age_seconds) > 300
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A transaction has been unfinished for {{ $value | humanizeDuration }}"
      - alert: VerdictOrphanedLocks
        expr: max by (job) (verdict_orphaned_locks) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} rows are locked for transactions that no longer exist; see verdict admin orphans"
      - alert: VerdictStoreAlarm
        expr: increase(verdict_store_alarms_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "The store of {{ $labels.instance }} may have lost acknowledged work; see its log"
      - alert: VerdictStoreDown
        expr: verdict_store_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its store"
      - alert: VerdictStoreSlow
        expr: histogram_quantile(0.99, rate(verdict_store_flush_duration_seconds_bucket[5m])) > 0.25
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Flushes on {{ $labels.instance }} take {{ $value | humanizeDuration }}"
      - alert: VerdictLockContention
        expr: sum by (job) (rate(verdict_lock_conflicts_total[5m])) > 0.2 * sum by (job) (rate(verdict_request_duration_seconds_count{request="branch_register"}[5m]))
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than a fifth of branches meet a locked row; see the console's hottest rows"

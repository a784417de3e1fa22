# Prometheus alert rules for fixlimit. List this file under `rule_files` in prometheus.yml.
# docs/monitoring.md explains each rule. They do not cover an engine that cannot be scraped, so keep
# your own alert on `up`.
groups:
  - name: fixlimit
    rules:
      - alert: FixlimitOrderRejected
        expr: increase(fixlimit_limit_rejects_total[5m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "Binance rejected an order of account {{ $labels.account }} with -1015."

      # An order that the engine itself withdrew or replaced is not a fault.
      - alert: FixlimitPriorityOrderBlocked
        expr: increase(fixlimit_priority_blocked_total{reason!~"withdrawn|superseded"}[5m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "A priority order of account {{ $labels.account }} was blocked: {{ $labels.reason }}."

      # The series exists only while the day is forecast to run out. The forecast follows the last
      # 5 minutes, so `for` outlasts one burst. The day's last 15 minutes are left out, because an
      # engine that sends all that OrderLimitPace allows is forecast to run out at about midnight.
      - alert: FixlimitDayWillNotLast
        expr: fixlimit_runs_out_at{window="1d"} % 86400 < 86400 - 900
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Account {{ $labels.account }} will use up its daily order limit before midnight UTC."

      # A start or a reconnect takes less than a minute.
      - alert: FixlimitNotReady
        expr: fixlimit_ready == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The order count of account {{ $labels.account }} is unknown. Check the logon and the store."

      # Set `for` to the length of the trial that you plan.
      - alert: FixlimitStillObserving
        expr: fixlimit_enforcing == 0
        for: 1d
        labels:
          severity: warning
        annotations:
          summary: "Session {{ $labels.session }} still has OrderLimit=observe, so nothing is blocked."

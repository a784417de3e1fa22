# Cases for `promtool test rules`. Each series has one sample a minute, from time 0.
rule_files:
  - ../cfg/alerts.yml
evaluation_interval: 1m
tests:
  - name: one reject fires until it is old, and a restart does not
    interval: 1m
    input_series:
      - {series: 'fixlimit_limit_rejects_total{account="a"}', values: 0x4 1x20}
      - {series: 'fixlimit_limit_rejects_total{account="restarted"}', values: 3x4 0x20}
    alert_rule_test:
      - {alertname: FixlimitOrderRejected, eval_time: 4m, exp_alerts: []}
      - alertname: FixlimitOrderRejected
        eval_time: 5m
        exp_alerts:
          - exp_labels: {account: a, severity: critical}
            exp_annotations: {summary: Binance rejected an order of account a with -1015.}
      - {alertname: FixlimitOrderRejected, eval_time: 15m, exp_alerts: []}

  - name: one blocked priority order fires, and blocked or superseded quotes do not
    interval: 1m
    input_series:
      - {series: 'fixlimit_priority_blocked_total{account="a",reason="order_limit"}', values: 0x4 1x20}
      - {series: 'fixlimit_priority_blocked_total{account="a",reason="superseded"}', values: 0+5x25}
      - {series: 'fixlimit_blocked_total{account="a",reason="order_limit"}', values: 0+1000x25}
    alert_rule_test:
      - {alertname: FixlimitPriorityOrderBlocked, eval_time: 4m, exp_alerts: []}
      - alertname: FixlimitPriorityOrderBlocked
        eval_time: 5m
        exp_alerts:
          - exp_labels: {account: a, reason: order_limit, severity: critical}
            exp_annotations: {summary: "A priority order of account a was blocked: order_limit."}
      - {alertname: FixlimitPriorityOrderBlocked, eval_time: 15m, exp_alerts: []}

  - name: a day that runs out at noon fires, and a burst, a paced day or a short window does not
    interval: 1m
    input_series:
      - {series: 'fixlimit_runs_out_at{account="a",window="1d"}', values: 1704110400x20}
      - {series: 'fixlimit_runs_out_at{account="a",window="10s"}', values: 1704110400x20}
      - {series: 'fixlimit_runs_out_at{account="burst",window="1d"}', values: 1704110400x5 stale}
      - {series: 'fixlimit_runs_out_at{account="paced",window="1d"}', values: 1704153500x20}
    alert_rule_test:
      - {alertname: FixlimitDayWillNotLast, eval_time: 9m, exp_alerts: []}
      - alertname: FixlimitDayWillNotLast
        eval_time: 10m
        exp_alerts:
          - exp_labels: {account: a, window: 1d, severity: warning}
            exp_annotations:
              summary: Account a will use up its daily order limit before midnight UTC.

  - name: an account that stays not ready fires, and a reconnect does not
    interval: 1m
    input_series:
      - {series: 'fixlimit_ready{account="a"}', values: 1 1 0x10}
      - {series: 'fixlimit_ready{account="reconnected"}', values: 1 1 0 1x10}
    alert_rule_test:
      - {alertname: FixlimitNotReady, eval_time: 2m, exp_alerts: []}
      - alertname: FixlimitNotReady
        eval_time: 3m
        exp_alerts:
          - exp_labels: {account: a, severity: critical}
            exp_annotations:
              summary: The order count of account a is unknown. Check the logon and the store.

  - name: a session that observes for a day fires, and a shorter trial does not
    interval: 1m
    input_series:
      - {series: 'fixlimit_enforcing{account="a",session="S"}', values: 0x1500}
      - {series: 'fixlimit_enforcing{account="a",session="trial"}', values: 0x600 1x900}
    alert_rule_test:
      - {alertname: FixlimitStillObserving, eval_time: 23h, exp_alerts: []}
      - alertname: FixlimitStillObserving
        eval_time: 24h
        exp_alerts:
          - exp_labels: {account: a, session: S, severity: warning}
            exp_annotations:
              summary: Session S still has OrderLimit=observe, so nothing is blocked.

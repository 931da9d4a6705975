# Example alerts for `hubdispatch run --http`. List this file under `rule_files`, and name the
# scrape job `hubdispatch`. A standby commands nothing, so most alerts leave it out.
groups:
  - name: hubdispatch
    rules:
      - alert: HubdispatchDown
        expr: up{job="hubdispatch"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: HubdispatchCyclesStopped
        expr: >
          hubdispatch_healthy == 0
          unless on (job, instance) hubdispatch_mode{mode="standby"} == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.plant }} is not in control; see its alarms"}
      - alert: HubdispatchSetpointsNotSent
        expr: >
          time() - hubdispatch_last_sent_timestamp_seconds > 2 * hubdispatch_step_seconds + 30
          unless on (job, instance) hubdispatch_mode{mode=~"shadow|paused|standby"} == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.plant }} gets no setpoints; check the broker"}
      - alert: HubdispatchNobodyCommands
        expr: min by (plant) (hubdispatch_mode{mode="standby"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "All daemons of {{ $labels.plant }} stand by; check etcd"}
      - alert: HubdispatchOnFallback
        expr: hubdispatch_mode{mode="fallback"} == 1
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.plant }} runs on an old plan or on rules"}
      - alert: HubdispatchTelemetrySilent
        expr: >
          hubdispatch_input_age_seconds{input=~"telemetry/.*"}
          > ignoring (input) group_left 3 * hubdispatch_step_seconds + 60
          unless on (job, instance) hubdispatch_mode{mode="standby"} == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.plant }} hears nothing on {{ $labels.input }}"}
      - alert: HubdispatchCriticalAlarm
        expr: hubdispatch_alarm{severity="critical"} > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.plant }}: {{ $labels.code }} {{ $labels.component }}"}
      - alert: HubdispatchAlarmsStand
        expr: >
          hubdispatch_alarm{severity="warning"} > 0
          unless on (job, instance) hubdispatch_mode{mode="standby"} == 1
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.plant }}: {{ $labels.code }} {{ $labels.component }}"}

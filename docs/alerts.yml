# Alert rules for Prometheus. List this file under rule_files, and scrape the /metrics of "tcprobe serve --http".
groups:
  - name: tcprobe
    rules:
      - alert: TcprobeControllerDown
        expr: absent(tcprobe_broker_connected == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The controller is not running, or is not connected to its broker.
      - alert: TcprobeControllerFault
        expr: tcprobe_attention{kind="controller"} > 0 and on (instance) tcprobe_broker_connected == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The controller's daily backup or its webhook is failing. "tcprobe report" says why.
      - alert: TcprobeFinding
        expr: tcprobe_agent_findings{simulated="false"} > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.agent }} has drifted, differs from its like, is slow, or gives wrong results. See "tcprobe report --check".'
      - alert: TcprobeMachineFault
        expr: tcprobe_agent_attention{kind=~"failed|agent|clock"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.agent }} has a fault of the kind {{ $labels.kind }}. Ask it with "tcprobe doctor --agent".'
      - alert: TcprobeJobStuck
        expr: tcprobe_agent_attention{kind="job"} > 0 or tcprobe_attention{kind="series"} > 0
        for: 3d # longer than a weekend
        labels: { severity: warning }
        annotations:
          summary: 'A job is not being done{{ with $labels.agent }} on {{ . }}{{ end }}. See "tcprobe jobs".'
      - alert: TcprobeMachineAway
        expr: time() - tcprobe_agent_last_seen_timestamp_seconds > 14 * 86400
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.agent }} has not been seen for two weeks."

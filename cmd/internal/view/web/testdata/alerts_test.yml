# Cases for "promtool test rules": which alerts fire, and for whom.
rule_files: [../../../../../docs/alerts.yml]
evaluation_interval: 5m
tests:
  - interval: 5m
    input_series:
      - { series: 'tcprobe_broker_connected{instance="c"}', values: 1x900 }
      - { series: 'tcprobe_attention{instance="c",kind="controller"}', values: 0x12 1x888 }
      - { series: 'tcprobe_agent_findings{agent="lab-07",simulated="false"}', values: 0x12 2x888 }
      - { series: 'tcprobe_agent_findings{agent="sim",simulated="true"}', values: 1x900 }
      - { series: 'tcprobe_agent_attention{agent="lab-08",kind="failed"}', values: 0x12 1x888 }
      - { series: 'tcprobe_agent_attention{agent="lab-09",kind="job"}', values: 1x900 }
      - { series: 'tcprobe_agent_last_seen_timestamp_seconds{agent="lab-09"}', values: -1000000+0x900 }
    promql_expr_test:
      - expr: count by (alertname, agent) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples: []
      - expr: count by (alertname, agent) (ALERTS{alertstate="firing"})
        eval_time: 73h
        exp_samples:
          - { labels: '{alertname="TcprobeControllerFault"}', value: 1 }
          - { labels: '{alertname="TcprobeFinding",agent="lab-07"}', value: 1 }
          - { labels: '{alertname="TcprobeMachineFault",agent="lab-08"}', value: 1 }
          - { labels: '{alertname="TcprobeJobStuck",agent="lab-09"}', value: 1 }
          - { labels: '{alertname="TcprobeMachineAway",agent="lab-09"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 76h
        exp_samples:
          - { labels: '{alertname="TcprobeControllerDown"}', value: 1 }

# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  # Ten healthy minutes, and then everything fails. The leader goes last.
  - interval: 1m
    input_series:
      - {series: 'up{job="potluck"}', values: 1x10 0x30}
      - {series: potluck_master_leads, values: 1x25 0x15}
      - {series: potluck_campus_parents, values: 2x10 0x30}
      - {series: potluck_store_failing, values: 0x10 1x30}
      - {series: potluck_youtube_switched_off, values: 0x10 1x30}
      - {series: potluck_gateway_loops_total, values: 0x10 1+1x30}
      - {series: potluck_dns_targets_down, values: 0x10 1x30}
      - {series: 'potluck_dns_queries_total{outcome="forwarded"}', values: 0+100x40}
      - {series: 'potluck_dns_queries_total{outcome="failed"}', values: 0+1x10 60+50x30}
      - {series: potluck_crowd_restricted, values: 0x10 1x30}
    promql_expr_test:
      - {eval_time: 10m, expr: count(ALERTS), exp_samples: []}
      - {eval_time: 25m, expr: 'count(ALERTS{alertstate="firing",alertname!="PotluckNoLeader"})', exp_samples: [{labels: "{}", value: 8}]}
      - eval_time: 30m
        expr: 'count by (alertname) (ALERTS{alertstate="firing",alertname=~"PotluckNo.*"})'
        exp_samples: [{labels: '{alertname="PotluckNoLeader"}', value: 1}]

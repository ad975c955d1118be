# For Prometheus: list this under rule_files, and scrape each server's admin
# port in a job named potluck. With several campuses, add a label to each sum.
groups:
  - name: potluck
    rules:
      - alert: PotluckDown
        expr: up{job="potluck"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Read its log, and start it again."
      - alert: PotluckNoLeader
        expr: sum(potluck_master_leads) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No master leads, so nobody can join. Start enough masters to make a majority.
      - alert: PotluckNoParent
        expr: sum(potluck_campus_parents) == 0 and sum(potluck_master_leads) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No parent is live, so clients cannot share. Start one.
      - alert: PotluckStoreFailing
        expr: potluck_store_failing == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not keeping new video. Run potluck doctor there."
      - alert: PotluckYouTubeSwitchedOff
        expr: potluck_youtube_switched_off == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Players reject the answers of {{ $labels.instance }}, so it passes YouTube through. Upgrade it."
      - alert: PotluckGatewayLoop
        expr: increase(potluck_gateway_loops_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "DNS leads {{ $labels.instance }} back to itself. Give it a resolver that does not redirect."
      - alert: PotluckDNSTargetDown
        expr: potluck_dns_targets_down > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "A target of {{ $labels.instance }} fails its health check. The redirector's page says which."
      - alert: PotluckDNSFailing
        expr: sum by (instance) (rate(potluck_dns_queries_total{outcome="failed"}[5m])) > 0.05 * sum by (instance) (rate(potluck_dns_queries_total[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 5% of the queries to {{ $labels.instance }} fail. Check its upstream resolvers."
      - alert: PotluckCrowdRestricted
        expr: potluck_crowd_restricted == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has run out of surrogates and lowered the quality. Start more."

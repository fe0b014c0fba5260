# Alertmanager settings that make one notification of a market's risky day, and call on-call for critical ones. Feed it:
#   curvecast forward --live --overdue --alertmanager http://127.0.0.1:9093
route:
  receiver: desk
  group_by: [market, delivery_day]
  group_wait: 30s
  routes:
    - matchers: ['severity="critical"']
      receiver: on-call
receivers:
  - name: desk
    webhook_configs:
      - url: http://127.0.0.1:8080/notify
  - name: on-call
    webhook_configs:
      - url: http://127.0.0.1:8080/notify/on-call

# Alertmanager settings that make one notification of a market's risky day.
route:
  receiver: desk
  group_by: [market, delivery_day]
  group_wait: 30s
receivers:
  - name: desk
    webhook_configs:
      - url: http://127.0.0.1:8080/notify

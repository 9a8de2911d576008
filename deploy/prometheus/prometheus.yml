global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard select on this name.
  - job_name: repel
    static_configs:
      - targets: ["repel:9464"]

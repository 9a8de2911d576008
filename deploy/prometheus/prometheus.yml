global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # RepelDown knows the servers by this name, even if they have never answered.
  - job_name: repel
    static_configs:
      - targets: ["repel:9464"]

# One server on SQLite, and a Prometheus, both reachable from this machine only.
# It needs secrets/tokens: see docs/operations.md.
name: repel

services:
  repel:
    build: ../..
    environment:
      REPEL_TENANTS_FILE: /run/secrets/tokens
    secrets: [tokens]
    volumes: ["sessions:/data"]
    ports: ["127.0.0.1:50051:50051"]
    mem_limit: 2g # half of it becomes the memory budget
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 20s # longer than the server's own
    restart: unless-stopped

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - metrics:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

secrets:
  tokens:
    file: secrets/tokens

volumes:
  sessions:
  metrics:

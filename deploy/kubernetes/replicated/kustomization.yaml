# Three replicas on a PostgreSQL that you provide. It needs the secrets
# repel-tokens, repel-tls and repel-store: see docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, disruption-budget.yaml, headless-service.yaml]
patches:
  - path: deployment.yaml

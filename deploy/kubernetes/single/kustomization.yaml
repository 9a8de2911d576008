# One replica, with SQLite on a volume. It needs the secrets repel-tokens and
# repel-tls: see docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, volume.yaml]
patches:
  - path: deployment.yaml

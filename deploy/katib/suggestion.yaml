# An entry for the list runtime.suggestions, in Katib's ConfigMap katib-config. It is not a
# resource, so add it by `kubectl edit`. Beside algorithmName it is a container, to which Katib
# adds port 6789, gRPC probes and limits of 100 MiB and half a core.
- algorithmName: repel
  image: localhost/repel # no image is published: replace this with your own
  # The image's entrypoint is the program, and these replace its default of `serve`.
  args: [katib, --listen, ":6789", --allow-unauthenticated]
  securityContext:
    runAsNonRoot: true
    allowPrivilegeEscalation: false
    readOnlyRootFilesystem: true
    capabilities: {drop: [ALL]}
    seccompProfile: {type: RuntimeDefault}

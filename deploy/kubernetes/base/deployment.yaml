apiVersion: apps/v1
kind: Deployment
metadata:
  name: repel
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: repel}
  template:
    metadata:
      labels: {app.kubernetes.io/name: repel}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # their names would start with the server's own prefix
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: repel
          image: localhost/repel # no image is published: replace this with your own
          args: [serve]
          env:
            - {name: REPEL_LOG_FORMAT, value: json}
            - {name: REPEL_TENANTS_FILE, value: /etc/repel/tokens/tokens}
            - {name: REPEL_TLS_CERT, value: /etc/repel/tls/tls.crt}
            - {name: REPEL_TLS_KEY, value: /etc/repel/tls/tls.key}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi} # half of the memory becomes the budget
          # The probes run `repel health`, which follows the server's TLS settings.
          startupProbe:
            exec: {command: [/repel, health]}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          # A restart would not mend the store, so only readiness depends on it.
          livenessProbe:
            exec: {command: [/repel, health]}
            periodSeconds: 20
            timeoutSeconds: 5
          readinessProbe:
            exec: {command: [/repel, health, --ready]}
            periodSeconds: 10
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tokens, mountPath: /etc/repel/tokens, readOnly: true}
            - {name: tls, mountPath: /etc/repel/tls, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: repel-tokens}
        - name: tls
          secret: {secretName: repel-tls}

# A Deployment and no volume claim: the state is in Kafka and moves with its partition.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamcpd
  labels: &labels
    app.kubernetes.io/name: streamcpd
spec:
  replicas: 2 # workers beyond the number of partitions stand by
  # Old and new workers never run side by side: a changed monitor would start afresh each time its partition moved.
  strategy: {type: Recreate}
  selector:
    matchLabels: *labels
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: streamcpd
          image: streamcpd
          envFrom:
            - configMapRef: {name: streamcpd-environment}
            - secretRef: {name: streamcpd-secrets, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources: # memory grows with the number of series: see docs/operating.md
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/streamcpd, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: streamcpd-config}
        - name: tmp
          emptyDir: {}

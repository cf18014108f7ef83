apiVersion: apps/v1
kind: Deployment
metadata:
  name: coppice-executor
spec:
  # scaling.yaml sets the number of replicas.
  selector:
    matchLabels: { app: coppice, role: executor }
  template:
    metadata:
      labels: { app: coppice, role: executor }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9464" }
    spec:
      automountServiceAccountToken: false
      # On SIGTERM a worker takes no more work, and gives its leaves 30 s, and then 5 s of grace.
      terminationGracePeriodSeconds: 45
      containers:
        - name: worker
          image: coppice
          args: [worker, app.ts, --role, executor, --listen, "0.0.0.0:9464"]
          envFrom:
            - secretRef: { name: coppice-cluster }
            - secretRef: { name: coppice-keys, optional: true }
          env:
            - { name: XDG_CACHE_HOME, value: /tmp }
          ports:
            - { name: probes, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: probes }
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: probes }
            timeoutSeconds: 3
          # Slow to give up, since a leaf may keep the process busy for a while.
          livenessProbe:
            httpGet: { path: /healthz, port: probes }
            periodSeconds: 30
            timeoutSeconds: 10
            failureThreshold: 10
          resources:
            requests: { cpu: "1", memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }

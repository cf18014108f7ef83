# Runs on the nodes that you have set aside: kubectl label node NAME coppice/sandbox-host=true
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: coppice-sandbox-host
spec:
  selector:
    matchLabels: { app: coppice, role: sandbox-host }
  template:
    metadata:
      labels: { app: coppice, role: sandbox-host }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9464" }
    spec:
      automountServiceAccountToken: false
      # On SIGTERM a worker takes no more work, and gives its leaves 30 s, and then 5 s of grace.
      terminationGracePeriodSeconds: 45
      nodeSelector: { coppice/sandbox-host: "true" }
      tolerations:
        - { key: coppice/sandbox-host, operator: Exists }
      # Gives the pod a first process that reaps the boxes which have ended.
      shareProcessNamespace: true
      containers:
        - name: worker
          image: coppice-sandbox-host
          args: [worker, app.ts, --role, executor, --sandbox, runc, --listen, "0.0.0.0:9464"]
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
            requests: { cpu: "2", memory: 4Gi }
          securityContext:
            # docker-compose.yml says what each is for.
            capabilities:
              drop: [ALL]
              add:
                [
                  SYS_ADMIN,
                  NET_ADMIN,
                  SYS_CHROOT,
                  SYS_PTRACE,
                  SYS_TIME,
                  SETPCAP,
                  SETGID,
                  CHOWN,
                  FOWNER,
                  DAC_OVERRIDE,
                  DAC_READ_SEARCH,
                ]
            seccompProfile: { type: Unconfined }
            appArmorProfile: { type: Unconfined }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: boxes, mountPath: /var/lib/coppice }
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: boxes, emptyDir: {} }

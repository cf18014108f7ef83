# Scales executors with the work that there is. It needs KEDA, and a Prometheus that scrapes the workers and labels them by "pod".
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: coppice-executor
spec:
  scaleTargetRef: { name: coppice-executor }
  minReplicaCount: 1
  maxReplicaCount: 50
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus:9090
        # Leaves that wait and need no labels, which every supervisor reports, and leaves that run here; over the slots of one worker.
        query: (sum(max by (actor) (coppice_backlog{kind="executor",placement=""})) or vector(0)) + (sum(coppice_slots{state="used",pod=~"coppice-executor-.*"}) or vector(0))
        threshold: "32"

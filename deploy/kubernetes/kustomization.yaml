# Coppice's workers. NATS and Redis are yours to run, with their own charts or as a service.
#
#   kubectl create secret generic coppice-cluster --from-literal COPPICE_NATS_URL=… --from-literal COPPICE_REDIS_URL=…
#   kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [supervisor.yaml, scope.yaml, executor.yaml, sandbox-host.yaml, scaling.yaml]
# Your own images: each is the one of that name from deploy/Dockerfile, with your app copied to /app.
images:
  - { name: coppice, newName: my-app, newTag: "1" }
  - { name: coppice-sandbox-host, newName: my-app-sandbox-host, newTag: "1" }

# A whole Coppice cluster on one machine. docs/production/deploy.md explains it.
#
#   export COPPICE_APP_DIR=./my-app NATS_PASSWORD=$(openssl rand -hex 24) REDIS_PASSWORD=$(openssl rand -hex 24)
#   docker compose up --detach --scale executor=3
#
# The passwords go into URLs, so keep them to letters and digits.

x-worker: &worker
  image: ${COPPICE_IMAGE:-coppice}
  init: true
  restart: unless-stopped
  # More than the 30 s that a worker gives its leaves, and the 5 s of grace after that.
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    nats: { condition: service_healthy }
    redis: { condition: service_healthy }
  volumes:
    - &app ${COPPICE_APP_DIR:?name the folder of your app}:/app:ro
  environment: &cluster
    COPPICE_NATS_URL: nats://coppice:${NATS_PASSWORD:?choose a password}@nats:4222
    COPPICE_REDIS_URL: redis://:${REDIS_PASSWORD:?choose a password}@redis:6379
    COPPICE_NAMESPACE: ${COPPICE_NAMESPACE:-coppice}
    COPPICE_LEASE_MS: ${COPPICE_LEASE_MS:-}
    COPPICE_RETENTION: ${COPPICE_RETENTION:-}
    OTEL_EXPORTER_OTLP_ENDPOINT: ${OTEL_EXPORTER_OTLP_ENDPOINT:-}
  healthcheck:
    test: [CMD, curl, --fail, --silent, "http://127.0.0.1:9464/readyz"]
    interval: 5s
    start_period: 30s

x-with-keys: &with-keys
  <<: *cluster
  ANTHROPIC_API_KEY: ${ANTHROPIC_API_KEY:-}
  OPENAI_API_KEY: ${OPENAI_API_KEY:-}

services:
  nats:
    image: ${COPPICE_NATS_IMAGE:-nats:2.11-alpine}
    restart: unless-stopped
    command: [nats-server, --config, /etc/nats.conf]
    environment:
      # Quoted for NATS, which would read a password that starts with a digit as a number.
      NATS_PASSWORD: '"${NATS_PASSWORD:?choose a password}"'
    ports: ["127.0.0.1:${NATS_PORT:-4222}:4222"]
    volumes:
      - ./deploy/nats.conf:/etc/nats.conf:ro
      - nats:/data
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8222/healthz"]
      interval: 2s

  redis:
    image: ${COPPICE_REDIS_IMAGE:-redis:7.4-alpine}
    restart: unless-stopped
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?choose a password}
      - --dir
      - /data
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - ${REDIS_MAXMEMORY:-2gb}
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?choose a password}
    ports: ["127.0.0.1:${REDIS_PORT:-6379}:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s

  supervisor:
    <<: *worker
    build: &build
      context: .
      dockerfile: deploy/Dockerfile
      target: worker
      args:
        NODE_IMAGE: ${COPPICE_NODE_IMAGE:-node:22-trixie-slim}
    command: [worker, "${COPPICE_APP:-app.ts}", --role, supervisor, --listen, "0.0.0.0:9464"]

  scope:
    <<: *worker
    environment: *with-keys
    command: [worker, "${COPPICE_APP:-app.ts}", --role, scope, --listen, "0.0.0.0:9464"]

  executor:
    <<: *worker
    environment: *with-keys
    command: [worker, "${COPPICE_APP:-app.ts}", --role, executor, --listen, "0.0.0.0:9464"]

  # Without COPPICE_UI_TOKEN it makes a token, and prints it: docker compose logs console
  console:
    <<: *worker
    environment:
      <<: *cluster
      COPPICE_UI_TOKEN: ${COPPICE_UI_TOKEN:-}
    command: [ui, --host, 0.0.0.0]
    ports: ["127.0.0.1:${COPPICE_UI_PORT:-4780}:4780"]
    volumes: []
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:4780/"]
      interval: 5s

  # It is root, and with SYS_ADMIN it is as good as root on the machine. So it starts only with --profile sandbox.
  sandbox-host:
    <<: *worker
    profiles: [sandbox]
    image: ${COPPICE_IMAGE:-coppice}-sandbox-host
    build:
      <<: *build
      target: sandbox-host
    environment: *with-keys
    command: [worker, "${COPPICE_APP:-app.ts}", --role, executor, --sandbox, runc, --listen, "0.0.0.0:9464"]
    volumes:
      - *app
      # An overlay cannot be laid on the container's own.
      - /var/lib/coppice
    cap_add:
      - SYS_ADMIN # namespaces, mounts and cgroups
      - NET_ADMIN # a box's loopback; saving and restoring its connections
      - SYS_CHROOT # entering a box's mounts
      - SYS_PTRACE # the memory of a program that forbids being traced
      - SYS_TIME # setting a fork's clocks to its parent's
      - SETPCAP # taking every capability from a box
      - SETGID # and its groups
      - CHOWN # copying files that are another user's, or that a box has locked
      - FOWNER
      - DAC_OVERRIDE
      - DAC_READ_SEARCH # overlays and CRIU open files by handle
    # Docker's filters forbid pivot_root and mount, and CRIU cannot run under a filter. Each box has one of its own.
    security_opt: ["seccomp:unconfined", "apparmor:unconfined"]

volumes:
  nats:
  redis:

# From the top of the repository, or of the installed package:
#   docker build --file deploy/Dockerfile --target worker --tag coppice .
#   docker build --file deploy/Dockerfile --target sandbox-host --tag coppice-sandbox-host .
ARG NODE_IMAGE=node:22-trixie-slim

FROM ${NODE_IMAGE} AS package
WORKDIR /source
COPY . .
# The installed package has no source, and has been built already.
RUN { [ -d packages ] || npm pkg delete scripts.prepare; } && rm -f coppice-*.tgz && npm pack --silent \
    && npm install --global --prefix /opt/coppice --omit=dev ./coppice-*.tgz

FROM ${NODE_IMAGE} AS worker
# git is for plans, and curl for health checks.
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates curl git \
    && rm -rf /var/lib/apt/lists/* && useradd --uid 10001 --create-home coppice
COPY --from=package /opt/coppice /opt/coppice
ENV PATH=/opt/coppice/bin:$PATH
WORKDIR /app
USER 10001
ENTRYPOINT ["coppice"]

# runc and CRIU need root. docker-compose.yml lists the capabilities, and what each is for.
FROM worker AS sandbox-host
USER root
COPY deploy/install-criu.sh deploy/sandbox-entrypoint.sh /opt/coppice/
RUN sh /opt/coppice/install-criu.sh && rm -rf /var/lib/apt/lists/*
ENV COPPICE_SANDBOX_DIR=/var/lib/coppice
VOLUME /var/lib/coppice
ENTRYPOINT ["sh", "/opt/coppice/sandbox-entrypoint.sh"]

#!/bin/sh
# Makes a checkout ready on a machine that has only Node: installs the dependencies, builds, and installs
# redis-server and nats-server if they are missing. It is quick when there is nothing to do.
set -eu
cd "$(dirname "$0")/.."

if ! cmp -s pnpm-lock.yaml node_modules/.pnpm/lock.yaml; then
  npx --yes "$(node -p 'require("./package.json").packageManager')" install \
    --frozen-lockfile --ignore-scripts --config.confirm-modules-purge=false >&2
fi
node scripts/build.mjs
node dist/cli/bin.js setup --yes

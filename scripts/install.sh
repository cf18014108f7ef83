#!/bin/sh
# Installs the dependencies with the pinned pnpm, which need not be on the machine, unless they are up to date.
set -eu
cd "$(dirname "$0")/.."

cmp -s pnpm-lock.yaml node_modules/.pnpm/lock.yaml && exit
npx --yes "$(node -p 'require("./package.json").packageManager')" install \
  --frozen-lockfile --ignore-scripts --config.confirm-modules-purge=false >&2

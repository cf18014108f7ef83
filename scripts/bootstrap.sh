#!/bin/sh
# Makes a checkout ready on a machine that has only Node: installs the dependencies, builds, and installs
# redis-server and nats-server if they are missing. It is quick when there is nothing to do.
set -eu
cd "$(dirname "$0")/.."

sh scripts/install.sh
node scripts/build.mjs
node dist/cli/bin.js setup --yes

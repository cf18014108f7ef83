#!/bin/sh
# Makes a git repository of repo/, whose tests fail, and runs graph.json on it.
# With no arguments the agent is agent.mjs. Otherwise they go to `coppice run`: --agent claude --budget usd=2
set -eu
here=$(cd "$(dirname "$0")" && pwd)

repo=$(mktemp -d "${TMPDIR:-/tmp}/coppice-mend.XXXXXX")
cp -R "$here/repo/." "$repo"
git -C "$repo" init --quiet
git -C "$repo" add --all
git -C "$repo" -c user.name=Coppice -c user.email=coppice@localhost commit --quiet --no-gpg-sign --message 'Work out rent'

# agent.mjs is harmless and calls no model, so it needs no isolation, and this works on any machine.
if [ $# -eq 0 ]; then
  cp "$here/agent.mjs" "$repo/.git"
  set -- --agent-cmd "node '$repo/.git/agent.mjs'" --sandbox process --budget usd=0
fi
exec node "$here/../../dist/cli/bin.js" run "$here/graph.json" --repo "$repo" "$@"

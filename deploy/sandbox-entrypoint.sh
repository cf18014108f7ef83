#!/bin/sh
# Lets a container make cgroups beneath its own, and then becomes the coppice command.
set -eu

awk '$3 ~ /^cgroup2?$/ { print $2 }' /proc/self/mounts | while read -r cgroups; do mount -o remount,bind,rw "$cgroups"; done
# CRIU sets a restored box's kernel settings through here.
umount /proc/sys 2>/dev/null || true

# In version 2, only a cgroup with no processes of its own can hand its controllers down.
if [ -f /sys/fs/cgroup/cgroup.controllers ] && [ "$(cat /proc/self/cgroup)" = 0::/ ]; then
  mkdir -p /sys/fs/cgroup/worker
  for pid in $(cat /sys/fs/cgroup/cgroup.procs); do echo "$pid" >/sys/fs/cgroup/worker/cgroup.procs 2>/dev/null || true; done
  sed 's/[^ ][^ ]*/+&/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
fi
exec coppice "$@"

#!/bin/sh
# Makes a Debian host able to fork sandboxes live. Run it as root; `coppice doctor` then proves it with a real fork.
#
# On recent kernels, Debian 12's CRIU 3.17 cannot start, and Debian 13's 4.1 cannot save a TCP socket. So unless apt
# offers 4.2, Debian 14's package is unpacked with its own libraries under /opt/coppice-criu, and /usr/local/sbin/criu
# runs it. The system's apt sources and libraries are not touched. To undo it, delete those two paths.
set -eu

SUITE=forky
TREE=/opt/coppice-criu
WRAPPER=/usr/local/sbin/criu
PATH=/usr/local/sbin:/usr/sbin:/sbin:$PATH

fail() {
  echo "install-criu: $1" >&2
  exit 2
}

have() { command -v "$1" >/dev/null; }
is_recent() { dpkg --compare-versions "${1:-0}" ge 4.2 2>/dev/null; }
installed_criu() { criu --version 2>/dev/null | sed -n 's/^Version: //p'; }

# A refresh can fail over some other source, and the install still work.
refresh() {
  [ -n "${refreshed:-}" ] || apt-get update -qq || true
  refreshed=yes
}

install() {
  refresh
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

# An apt of its own, which knows one suite and believes that nothing is installed, fetches CRIU and all that it needs.
unpack_newer_criu() {
  mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)}
  [ -n "$mirror" ] || fail "apt knows no Debian mirror. Name one in DEBIAN_MIRROR."
  install debian-archive-keyring
  state=$(mktemp -d)
  trap 'rm -rf "$state"' EXIT
  mkdir -p "$state/lists/partial" "$state/archives/partial" "$state/none"
  : >"$state/status"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $SUITE main" >"$state/sources.list"
  set -- -qq -o Dir::State="$state" -o Dir::State::status="$state/status" -o Dir::Cache="$state" \
    -o Dir::Etc::SourceList="$state/sources.list" -o Dir::Etc::SourceParts="$state/none" -o APT::Sandbox::User=root
  apt-get "$@" update
  apt-get "$@" install -y --download-only --no-install-recommends criu

  rm -rf "$TREE"
  for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$TREE"; done
  for loader in "$TREE"/usr/lib/*-linux-gnu/ld-linux*.so.?; do :; done
  printf '#!/bin/sh\nexec %s --library-path %s %s/usr/sbin/criu "$@"\n' "$loader" "${loader%/*}" "$TREE" >"$WRAPPER"
  chmod 755 "$WRAPPER"
}

[ "$(id -u)" = 0 ] || fail "run this as root."
have apt-get || fail "this needs apt. Elsewhere, install runc, iptables, iproute2 and CRIU 4.2 or later."

for program in runc bwrap iptables ip mount; do
  have $program || install runc bubblewrap iptables iproute2 mount
done
if ! is_recent "$(installed_criu)"; then
  refresh
  if is_recent "$(LC_ALL=C apt-cache policy criu | sed -n 's/ *Candidate: \([0-9]\)/\1/p')"; then
    install criu
  else
    unpack_newer_criu
  fi
  hash -r
  is_recent "$(installed_criu)" || fail "CRIU was installed, but \"criu --version\" does not show 4.2 or later."
fi
echo "runc, bubblewrap and CRIU are installed." >&2

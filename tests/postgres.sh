#!/usr/bin/env bash
# Runs a throwaway PostgreSQL on a spare loopback port.
#
#   postgres.sh installed    succeed if PostgreSQL's server is installed
#   postgres.sh start DIR    start the server kept in DIR, creating it if DIR is
#                            empty, and print its URL
#   postgres.sh crash DIR    stop it with no checkpoint, so that it must recover
#   postgres.sh remove DIR   stop it and delete its data
#   postgres.sh with CMD...  run CMD with a server's URL in REPEL_TEST_POSTGRES
set -euo pipefail

# Debian keeps the server's programs off the PATH.
for bin in /usr/lib/postgresql/*/bin; do PATH=$bin:$PATH; done

installed() { command -v initdb >/dev/null && command -v pg_ctl >/dev/null; }

# PostgreSQL refuses to run as root.
unprivileged() {
	if ((EUID == 0)); then (cd / && runuser -u nobody -- "$@"); else "$@"; fi
}

running() { unprivileged pg_ctl status -D "$1/data" >/dev/null 2>&1; }

launch() {
	unprivileged pg_ctl start --wait -D "$1/data" -l "$1/log" \
		-o "-h 127.0.0.1 -p $2 -k '' -c max_connections=300" >/dev/null 2>&1
}

create() {
	((EUID != 0)) || chown nobody "$1"
	# Other users of the machine can reach a loopback port.
	od -An -N16 -tx1 /dev/urandom | tr -d ' \n' >"$1/password"
	chmod a+r "$1/password"
	chmod 700 "$1"
	unprivileged initdb --no-sync --locale C --encoding UTF8 --username repel \
		--auth scram-sha-256 --pwfile "$1/password" -D "$1/data" >/dev/null
	# Below the ephemeral range, so that no connection takes the port while the
	# server is down.
	for _ in 1 2 3 4 5; do
		local port=$((20000 + RANDOM % 10000))
		if launch "$1" $port; then
			echo $port >"$1/port"
			return
		fi
	done
}

start() {
	[[ -d $1/data ]] || create "$1"
	if ! running "$1" && ! launch "$1" "$(<"$1/port")"; then
		cat "$1/log" >&2
		return 1
	fi
	echo "postgres://repel:$(<"$1/password")@127.0.0.1:$(<"$1/port")/postgres?sslmode=disable"
}

crash() {
	if running "$1"; then unprivileged pg_ctl stop --wait -m immediate -D "$1/data" >/dev/null; fi
}

remove() {
	crash "$1"
	rm -rf "${1:?}"/{data,log,password,port}
	rmdir "$1"
}

left_out() {
	cat >&2 <<-'END'

		*** PostgreSQL is not installed. LEFT OUT: the PostgreSQL store and several
		*** replicas. To include them, install PostgreSQL's server.

	END
}

with() {
	if [[ -n ${REPEL_TEST_POSTGRES:-} ]]; then
		:
	elif installed; then
		dir=$(mktemp -d)
		trap 'remove "$dir"' EXIT
		REPEL_TEST_POSTGRES=$(start "$dir")
		export REPEL_TEST_POSTGRES
	else
		trap left_out EXIT
	fi
	"$@"
}

case ${1:-} in
installed | start | crash | remove | with) "$@" ;;
*)
	sed -n '2,9s/^# \{0,1\}//p' "$0" >&2
	exit 2
	;;
esac

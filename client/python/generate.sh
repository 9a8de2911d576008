#!/usr/bin/env bash
# Writes src/repel/v1 from the .proto files. With --check, only fails if it is stale.
set -euo pipefail
cd "$(dirname "$0")"

# The generator needs an older protobuf than the tests do, so it has its own environment.
venv=../../.cache/python-generate
if ! cmp -s requirements/generate.txt "$venv/requirements.txt"; then
	"${PYTHON:-python3}" -m venv --clear "$venv"
	"$venv/bin/pip" install --quiet --disable-pip-version-check -r requirements/generate.txt
	cp requirements/generate.txt "$venv/requirements.txt"
fi

out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT
PATH="$PWD/$venv/bin:$PATH" "$venv/bin/python" -m grpc_tools.protoc -I ../../proto \
	--python_out="$out" --grpc_python_out="$out" \
	--mypy_out="quiet:$out" --mypy_grpc_out="quiet:$out" \
	../../proto/repel/v1/*.proto
echo '"""Messages and stubs generated from proto/repel/v1."""' >"$out/repel/v1/__init__.py"

if [[ ${1:-} == --check ]]; then
	diff -ru -x __pycache__ src/repel/v1 "$out/repel/v1" || {
		echo "The Python stubs are stale: run client/python/generate.sh" >&2
		exit 1
	}
else
	rm -rf src/repel/v1
	cp -r "$out/repel/v1" src/repel/v1
fi

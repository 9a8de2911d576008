#!/usr/bin/env bash
# Counts the instructions that the arm64 kernels execute, with NEON and in plain Go, under qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# QEMU logs each block that it runs within the functions of the two packages. Either variable,
# depending on its version, makes a block one instruction.
count() { # BINARY BENCHMARK CALLS
	ranges=$(go tool nm -size "$1" | awk '$3 ~ /[Tt]/ && $2 > 0 && $4 ~ /repel\/internal\/(vec|dd)\./ { print "0x" $1 "+" $2 }' | paste -sd,)
	QEMU_ONE_INSN_PER_TB=1 QEMU_SINGLESTEP=1 qemu-aarch64 -d exec,nochain -dfilter "$ranges" "$1" \
		-test.run '^$' -test.bench "$2" -test.benchtime "$3x" 2>&1 >/dev/null | grep -c '^Trace'
}

row() { # PACKAGE KERNEL UNIT UNITS-IN-A-CALL
	printf '| `%s.%s` | %s |' "$1" "$2" "$3"
	for tags in neon purego; do
		binary=$scratch/$1-$tags
		test -f "$binary" || GOARCH=arm64 go test -c -trimpath -tags $tags -o "$binary" "./internal/$1"
		# The difference leaves out the set-up.
		more=$(($(count "$binary" "Kernels/^$2\$" 3) - $(count "$binary" "Kernels/^$2\$" 2)))
		awk "BEGIN { printf \" %.2f |\", $more / ($4) }"
	done
	echo
}

echo '| Kernel | Instructions for one | NEON | Plain Go |'
echo '|---|---|---|---|'
row vec Update multiply-add '256 * 48'
row vec Finish 'entry of a block' 48
row vec Distances 'difference and multiply-add' '10 * 48'
row vec Gaussian value '16 * 12'
row vec Matern value '16 * 12'
for kernel in Mul AddScaled Dot Combine; do
	row dd $kernel 'double-double product' 480
done

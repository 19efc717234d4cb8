#!/bin/sh
# Mines generated baskets on a scratch cluster, in ranks and on the drives.
set -eu
nasd=$(realpath "$1")
size=${DEMO_SIZE:-300MB}
scratch=$(mktemp -d)
export NASD_CLUSTER="$scratch/cluster"
trap '"$nasd" down 2>/dev/null; rm -rf "$scratch"' EXIT
trap 'exit 1' INT TERM HUP

echo "== Starting four drives, and generating $size of baskets"
"$nasd" up --drives 4
"$nasd" gen --size "$size" nasd:/baskets.dat

set -- mine --min-support 0.1% --sort --stats nasd:/baskets.dat
if command -v mpirun >/dev/null; then
	echo "== Mining in two ranks under mpirun"
	"$nasd" run -n 2 -- "$nasd" "$@" -o "$scratch/ranks.txt"
else
	echo "== Mining in two ranks of one process, since there is no mpirun"
	"$nasd" "$@" -n 2 -o "$scratch/ranks.txt"
fi
echo "== Mining on the drives"
"$nasd" "$@" --on-drive -o "$scratch/drives.txt"

cmp "$scratch/ranks.txt" "$scratch/drives.txt"
echo "== Both found the same sets. The most frequent of two or more items:"
awk 'NF > 2 { print; if (++shown == 10) exit }' "$scratch/ranks.txt"

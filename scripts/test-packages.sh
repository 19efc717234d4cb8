#!/bin/sh
# As root on Debian, installs what is missing of test-packages.txt. Elsewhere, prints those names.
set -eu
cd "$(dirname "$0")"

packages=$(sed 's/#.*//' test-packages.txt)
missing=
for package in $packages; do
	dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
if [ -n "$missing" ] && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
	# shellcheck disable=SC2086 # one word a package
	sh install-packages.sh $missing >&2
else
	echo "$missing"
fi

#!/bin/sh
# Runs each fuzz target for the given time.
set -eu
cd "$(dirname "$0")/.."
grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9]*' . | while IFS=': ' read -r file _ target; do
	go test -run '^$' -fuzz "^$target\$" -fuzztime "$1" "$(dirname "$file")"
done

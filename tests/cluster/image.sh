#!/usr/bin/env bash
# Gives the test cluster the image localhost/NAME:test, which holds one static program as its entry point.
# usage: image.sh NAME PROGRAM [ARGUMENT...]
set -euo pipefail
name=$1
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
cp "$2" "$context/"
printf -v entry '"%s",' "/${2##*/}" "${@:3}"
printf 'FROM scratch\nCOPY %s /\nENTRYPOINT [%s]\n' "${2##*/}" "${entry%,}" >"$context/Dockerfile"
"$(dirname "$0")/build.sh" "$name" "$context"

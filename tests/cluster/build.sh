#!/usr/bin/env bash
# Builds localhost/NAME:test from a Dockerfile and gives it to the test cluster, with no registry.
# usage: build.sh NAME CONTEXT [BUILD OPTION...]
set -euo pipefail
image=localhost/$1:test
if [ -n "${KIND_CLUSTER:-}" ]; then
  docker build -q -t "$image" "${@:3}" "$2"
  kind load docker-image --name "$KIND_CLUSTER" "$image"
else
  buildah=(buildah --root "$NODE_STATE/buildah" --storage-driver vfs)
  "${buildah[@]}" bud -q --isolation chroot --pull-never -t "$image" "${@:3}" "$2"
  rm -f "$NODE_STATE/$1.tar"
  "${buildah[@]}" push -q "$image" "docker-archive:$NODE_STATE/$1.tar:$image"
  ctr -n k8s.io images import "$NODE_STATE/$1.tar"
fi >/dev/null

#!/usr/bin/env bash
# Builds Prism, Beam's portable runner, into the file $1. Stock Prism listens on every interface
# and has no option for that, so this build changes its one listener to loopback.
set -euo pipefail
target=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
module=github.com/apache/beam/sdks/v2@v2.78.0
go mod download "$module"
source=$(go env GOMODCACHE)/$module
cp -R "$source/go" "$source/go.mod" "$source/go.sum" .
chmod -R u+w .
server=go/pkg/beam/runners/prism/internal/jobservices/server.go
sed -i.stock 's|net.Listen("tcp", fmt.Sprintf(":%d"|net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d"|' "$server"
grep -q '"127.0.0.1:%d"' "$server"
go build -o "$target" ./go/cmd/prism

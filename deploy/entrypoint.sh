#!/bin/sh
# The image's entry point. numba reads a cache only where it could also write, so the kernels are copied there first.
mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$STREAMCPD_KERNELS/." "$NUMBA_CACHE_DIR" ||
    echo "streamcpd: cannot write to $NUMBA_CACHE_DIR, so the detectors are compiled at every start" >&2
exec streamcpd "$@"

"""Compiles all kernels into numba's cache, so that no later process waits for them: python deploy/compile_kernels.py"""

import os
import pkgutil
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

import streamcpd.kernels
from streamcpd.ingest.scanning.warming import compile_format_scans, compile_scans
from streamcpd.kernels.runtime.compiling import compiled


def detector_kernels():
    """Each has a `drive`, which calls the engine's."""
    names = [module.name for module in pkgutil.walk_packages(streamcpd.kernels.__path__, "streamcpd.kernels.")]
    return [name for name in names if hasattr(import_module(name), "drive") and not name.endswith(".engine")]


def compile_kernel(name):
    if name == "recorded":
        streamcpd.detect([index % 7 + 20.0 * (index > 300) for index in range(600)])
        streamcpd.detect([index * 0.618 % 1 + 50.0 * (index**2 % 97 < 5) for index in range(600)])  # excursions
    elif name == "scans":
        compile_scans()
        compile_format_scans()
    else:
        compiled(import_module(name).drive)


if __name__ == "__main__":
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        list(pool.map(compile_kernel, sys.argv[1:] or ["recorded", "scans", *detector_kernels()]))

"""What numba lacks: raw memory, SIMD, quick compiling and quick calls. Nothing here knows of statistics."""

"""Prints each paper's tables beside ours: ``python -m benchmarks.papers``."""

from importlib import import_module

for paper in ("mean_variance", "rate", "joint_rate", "mean", "movement", "cusum"):
    print(f"### {paper}\n\n{import_module(f'benchmarks.papers.{paper}').table()}\n", flush=True)

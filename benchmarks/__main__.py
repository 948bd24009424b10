"""Runs the benchmarks, each in a process of its own, and prints their tables: ``python -m benchmarks [NAME ...]``."""

from __future__ import annotations

import pkgutil
import subprocess
import sys
from pathlib import Path


def main(wanted: list[str]) -> int:
    folder = Path(__file__).parent
    known = [module.name for module in pkgutil.iter_modules([str(folder)]) if module.name != "__main__"]
    if unknown := set(wanted) - {*known, "papers"}:
        print(f"There is no benchmark {min(unknown)!r}. There are: {', '.join(known)}, papers", file=sys.stderr)
        return 2
    failed = []
    for name in wanted or known:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=folder.parent, check=False).returncode:
            failed.append(name)
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""What keeps the kernels readable, and their cache true."""

import ast
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import streamcpd
from streamcpd.detectors import DETECTORS

PACKAGE = Path(streamcpd.__file__).parent


def python(code, folder=PACKAGE.parent, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


def test_whatever_another_module_may_import_has_a_docstring():
    bare = [
        f"{path.name}: {node.name}"
        for folder in ("kernels", "state", "detectors")
        for path in (PACKAGE / folder).rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name[0] != "_" and not ast.get_docstring(node)
    ]
    assert bare == []


def test_no_other_package_uses_a_detectors_private_members():
    private = {name for kind in DETECTORS.values() for name in dir(kind()) if re.match(r"_[a-z]", name)}
    uses = [
        f"{path.name}: {match[0]}"
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "detectors"
        for match in re.finditer(r"detector\.(_\w+)", path.read_text())
        if match[1] in private
    ]
    assert uses == []


def test_a_changed_or_moved_kernel_renews_the_cache(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "streamcpd", ignore=shutil.ignore_patterns("__pycache__"))
    kernels, keys = tmp_path / "streamcpd/kernels", []
    for change in (
        lambda: None,
        lambda: (kernels / "noise/season/model.py").write_text("# changed\n"),
        lambda: (kernels / "rate/reversals.py").rename(kernels / "rate/reversed.py"),
    ):
        change()
        keys.append(python("from streamcpd.kernels.runtime import compiling as c; print(c._fingerprint())", tmp_path))
    assert len({int(key.stdout) for key in keys}) == 3


STRAY = """
import numpy as np
from streamcpd.kernels.core.layout import RUN
from streamcpd.kernels.runtime.bounds import section_map
from streamcpd.kernels.runtime.compiling import compiled
from streamcpd.kernels.runtime.memory import FLOAT, at, block_at

def drive(address, x, time):
    return int(at(FLOAT, block_at(RUN, address, int(time)), 800)[int(x)])

memory, table = np.arange(200.0), section_map([(800, 880), (880, 1600)], 1600)
print(compiled(drive).entry(memory.ctypes.data, {number}, table.ctypes.data))
"""


@pytest.mark.parametrize(("number", "code"), [(9, 0), (10, -signal.SIGSEGV), (-1, -signal.SIGSEGV)])
def test_bounds_checks_stop_a_read_that_leaves_its_section(number, code):
    done = python(STRAY.format(number=number), STREAMCPD_CHECK_BOUNDS="1")
    assert (done.returncode, done.stdout) == (code, "" if code else "109\n"), done.stderr


KERNEL_TRIAL = """
from streamcpd.kernels.core.ticks import bounded, is_ordinary
from streamcpd.kernels.runtime.compiling import compiled

def drive(address, x, time):
    return int(is_ordinary(bounded(x)))

def work():
    return compiled(drive).entry(0, 1.0, 0.0)
"""
FIT_TRIAL = """
from streamcpd.recorded.fitting.compiling import compiled

@compiled
def work():
    return 1

work.py_func.__module__ = "streamcpd.errors"
"""
COMMAND = """
import sys, trial
from streamcpd.cli.progress import working

with working():
    print(trial.work())
    print("done", file=sys.stderr)
"""


@pytest.mark.parametrize("trial", [KERNEL_TRIAL, FIT_TRIAL], ids=["kernel", "fit"])
def test_compiling_is_announced_at_once_in_a_pipe_and_not_when_the_cache_serves(tmp_path, trial):
    (tmp_path / "trial.py").write_text(trial)
    environment = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(PACKAGE.parent)}
    first, second = (python(COMMAND, tmp_path, **environment) for _ in range(2))
    assert (first.stdout, second.stdout) == ("1\n", "1\n"), first.stderr
    assert re.fullmatch(
        r"streamcpd is compiling for .*\n(streamcpd is compiling: \d+ of \d+ functions\n)*done\n", first.stderr
    )
    assert second.stderr == "done\n"

"""The package as users install it, from a wheel or from git, in a new environment and used from elsewhere."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from streamcpd.extras import MODULES
from tests.servers.process import unavailable

pytestmark = pytest.mark.xdist_group("wheel")

ROOT = Path(__file__).resolve().parents[2]
STEP = 1000
CONFIG = """
source: {type: file, path: step.csv}
monitors: [{name: latency, value: latency, detector: {type: mean_variance, noise: iid}}]  # the quickest to compile
sinks: [{type: stdout}]
metrics: {address: "127.0.0.1:0"}
"""


def run(*command, **options):
    return subprocess.run([str(part) for part in command], capture_output=True, text=True, timeout=600, **options)


def pip(*arguments, python=sys.executable):
    done = run(sys.executable, "-m", "pip", "--python", python, "--disable-pip-version-check", *arguments)
    if done.returncode and "connection broken" in done.stderr:
        unavailable("Building and installing the wheel needs a package index that pip can reach")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from only what the Dockerfile copies, so that the image's build is tried too."""
    source = tmp_path_factory.mktemp("source")
    for names in re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE):
        for path in (ROOT / name for name in names.split()):
            if path.is_dir():
                shutil.copytree(path, source / path.name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(path, source)
    pip("wheel", "--no-deps", "--wheel-dir", source / "dist", source)
    [wheel] = (source / "dist").iterdir()
    return wheel


@pytest.fixture(scope="module")
def environment(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=True)
    pip("install", "--no-compile", wheel, python=folder / "bin/python")
    yield folder
    shutil.rmtree(folder)  # hundreds of megabytes


@pytest.fixture
def user(environment, tmp_path):
    """Runs a command in a folder that holds step.csv and config.yaml, where numba can keep its cache nowhere.

    Root may write anywhere, so each folder that numba would try is a plain file, or lies under one.
    """
    [package] = environment.glob("lib/*/site-packages/streamcpd")
    for folder in {module.parent for module in package.rglob("*.py")}:
        (folder / "__pycache__").write_text("")
    (tmp_path / "file").write_text("")
    variables = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    variables |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "file/folder"))
    variables["PATH"] = f"{environment / 'bin'}{os.pathsep}{os.defpath}"

    values = np.random.default_rng(0).normal(np.repeat([20, 35], STEP))
    np.savetxt(tmp_path / "step.csv", values, fmt="%.3f", header="latency", comments="")
    (tmp_path / "config.yaml").write_text(CONFIG)
    return lambda *command, **more: run(*command, cwd=tmp_path, env=variables | more)


def changes(done):
    assert done.returncode == 0, done.stderr
    events = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")]
    return [event["index"] for event in events if event["kind"] == "change"]


def test_the_wheel_has_every_file_of_the_package_and_no_other(wheel):
    files = [path for path in (ROOT / "streamcpd").rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert shipped == {path.relative_to(ROOT).as_posix() for path in files}
    assert "streamcpd/py.typed" in shipped
    assert any(".html" in name for name in shipped), "the report's template"


def test_the_plain_install_runs_the_service_without_a_cache(user):
    assert changes(user("streamcpd", "run", "-c", "config.yaml")) == [STEP]


def test_the_images_entry_point_finds_the_kernels_that_its_build_compiled(user, tmp_path):
    kernels = str(tmp_path / "kernels")
    image = {"NUMBA_CPU_NAME": "generic", "STREAMCPD_KERNELS": kernels}
    names = "streamcpd.kernels.level.mean_variance", "streamcpd.kernels.severity.presence"
    built = user("python", ROOT / "deploy/compile_kernels.py", *names, **image, NUMBA_CACHE_DIR=kernels)
    assert built.returncode == 0, built.stderr
    image |= {"NUMBA_CACHE_DIR": str(tmp_path / "tmp/numba"), "NUMBA_DEBUG_CACHE": "1"}
    done = user("sh", ROOT / "deploy/entrypoint.sh", "run", "-c", "config.yaml", **image)
    assert changes(done) == [STEP]
    assert "data loaded" in done.stdout
    assert "data saved" not in done.stdout


def test_every_module_but_the_optional_ones_imports_in_the_plain_install_without_a_cache(environment, user):
    [package] = environment.glob("lib/*/site-packages/streamcpd")
    paths = [module.relative_to(package.parent).with_suffix("") for module in package.rglob("*.py")]
    optional = re.compile(r"streamcpd\.(plots|flink|__main__|ingest\.formats\.(avro|otlp))").match
    modules = [module for path in paths if not optional(module := ".".join(path.parts))]
    script = f"import {', '.join(module.removesuffix('.__init__') for module in modules)}"
    done = user("python", "-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("extra", "arguments"),
    [
        ("plots", "detect step.csv --plot step.png"),
        ("excel", "detect book.xls"),
        ("avro", "check -c avro.yaml"),
        ("otlp", "check -c otlp.yaml"),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(user, environment, tmp_path, extra, arguments):
    (tmp_path / "book.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    (tmp_path / f"{extra}.yaml").write_text(
        f"{{source: {{type: file, path: step.csv, format: {extra}}}, monitors: [{{name: m}}]}}"
    )
    done = user("streamcpd", *arguments.split())
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert f'{environment}/bin/python -m pip install ".[{extra}]"' in done.stderr


def test_each_package_that_the_source_imports_is_declared_with_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = {name: lines for name, lines in project["optional-dependencies"].items() if name not in ("all", "dev")}
    lines = [*project["dependencies"], *(line for lines in extras.values() for line in lines)]
    assert all(">=" in line for line in lines) and extras.keys() == MODULES.keys()
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    sources = "\n".join(path.read_text() for path in (ROOT / "streamcpd").rglob("*.py"))
    imported = set(re.findall(r"(?m)^ *(?:import (?=[\w.]+(?: as \w+)?$)|from (?=[\w.]+ import ))(\w+)", sources))
    homes = packages_distributions()
    for module in imported - {*sys.stdlib_module_names, "streamcpd", "pyflink"}:  # Flink brings its own.
        assert declared & set(map(canonicalize_name, homes[module])), module


def test_an_install_from_git_with_all_extras_writes_a_report(environment, user, tmp_path):
    """It installs the last commit. The plain install's libraries are borrowed, to save time."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        unavailable("Installing from git needs git, and a clone")
    folder = tmp_path / "environment"
    venv.create(folder, symlinks=True)
    [packages], [borrowed] = (home.glob("lib/*/site-packages") for home in (folder, environment))
    for library in borrowed.iterdir():
        if not library.name.startswith("streamcpd"):
            (packages / library.name).symlink_to(library)
    address = ROOT.as_uri().replace("file://", "file://localhost")  # the pip that comes with Python 3.11 needs a host
    pip("install", "--no-compile", f"streamcpd[all] @ git+{address}", python=folder / "bin/python")
    assert (packages / "streamcpd/py.typed").exists()

    done = user(folder / "bin/streamcpd", "detect", "step.csv", "--format", "json", "--report", "step.html")
    assert done.returncode == 0, done.stderr
    assert [event["index"] for event in json.loads(done.stdout)] == [STEP]
    assert "step.csv" in (tmp_path / "step.html").read_text()

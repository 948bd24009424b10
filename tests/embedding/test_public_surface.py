import doctest
import importlib
import importlib.util
import inspect
import json
import subprocess
import sys
from importlib.resources import files

import pytest

PUBLIC_MODULES = ["", ".detectors", ".cusum", ".theory", ".monitor", ".results", ".planning", ".metrics", ".plots"]
if importlib.util.find_spec("pyflink"):  # Flink's environment, which has no matplotlib
    PUBLIC_MODULES = [".flink"]

HEAVY_LIBRARIES = {
    *("kafka", "prometheus_client", "pyflink", "pydantic"),
    *("matplotlib", "jinja2"),
    *("polars", "pyarrow", "python_calamine", "sqlite3"),  # Not charset_normalizer, which numpy loads if it is there.
    *("typer", "click", "rich"),
}
OUTER_LAYERS = {
    f"streamcpd.{name}"
    for name in ["metrics", "config", "ingest", "plots", "engine", "views", "service", "flink", "cli"]
}

USE_THE_LIBRARY = """
import json, sys
import streamcpd
at_import = list(sys.modules)
from streamcpd import Monitor, cusum, detect, theory
from streamcpd.detectors import MeanVariance
values = [0.0] * 500 + [1.0] * 500
monitor = Monitor(MeanVariance())
assert monitor.update_many(["a"] * 1000, values)
Monitor.restore(monitor.snapshot())
assert detect(values).change_points == [500]
print(json.dumps([at_import, list(sys.modules)]))
"""


def test_the_library_loads_no_kafka_plotting_file_or_command_line_library():
    run = subprocess.run([sys.executable, "-c", USE_THE_LIBRARY], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    at_import, in_use = map(set, json.loads(run.stdout))
    assert not at_import & {"numba", "river", "pandas"}
    assert not in_use & (HEAVY_LIBRARIES | OUTER_LAYERS)


@pytest.mark.parametrize("suffix", PUBLIC_MODULES, ids=lambda suffix: f"streamcpd{suffix}")
def test_every_public_name_has_a_docstring_with_an_example(suffix):
    """pytest's --doctest-modules runs them."""
    module = importlib.import_module(f"streamcpd{suffix}")
    assert module.__all__

    def examples(name):
        value = getattr(module, name)
        if inspect.isclass(value) or inspect.isroutine(value):
            found = doctest.DocTestParser().get_examples(value.__doc__ or "")
        else:  # A constant has no docstring of its own, so its module shows it.
            found = [e for e in doctest.DocTestParser().get_examples(module.__doc__) if name in e.source]
        return [example for example in found if not example.options.get(doctest.SKIP)]

    assert [name for name in module.__all__ if not examples(name)] == []


def test_the_package_is_marked_as_typed():
    assert files("streamcpd").joinpath("py.typed").is_file()

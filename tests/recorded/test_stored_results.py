"""A pickled result opens in later releases, with the answers that it gave."""

import json
import pickle
import pickletools
import subprocess
import sys
from zipfile import ZipFile

import numpy as np
import pytest
from matplotlib.figure import Figure

from streamcpd import Result, cusum
from tests.recorded.stored_results import FOLDER, answers, results

RELEASES = ("a64e136", "90509ee")


def stored(release, name):
    with ZipFile(FOLDER / f"{release}.zip") as archive:
        return archive.read(name)


def assert_holds(now, then, where):
    """Events have gained fields."""
    if isinstance(then, dict):
        for name in then:
            assert_holds(now[name], then[name], f"{where}.{name}")
    elif isinstance(then, list):
        for own, other in zip(now, then, strict=True):
            assert_holds(own, other, where)
    else:
        assert now == (pytest.approx(then, rel=1e-6, nan_ok=True) if isinstance(then, float) else then), where


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("file", ["untouched.pickle", "used.pickle"])
def test_a_release_gave_the_same_answers(release, file):
    expected = json.loads(stored(release, "answers.json"))
    for name, result in pickle.loads(stored(release, file)).items():
        assert type(result) is Result
        now, then = answers(result), expected[name]
        if result.detector:  # Its traces are not stored, and are those of today's kernels.
            assert now["traces"].keys() == then.pop("traces").keys()
        assert_holds(now, then, name)
        assert repr(result).count("\n") == len(then["changes"]) + bool(then["changes"])
        assert result._repr_html_().startswith("<div>")
        assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize("release", RELEASES)
def test_old_results_can_be_drawn(release):
    found = pickle.loads(stored(release, "untouched.pickle"))
    for name in ("season", "vectors", "detector", "events"):
        axes = found[name].plot(figure=Figure(), details=False).axes[-1]
        [lines] = [one for one in axes.collections if one.get_gid() == "changes"]
        assert len(lines.get_segments()) == len(found[name].changes) > 0


@pytest.mark.parametrize("release", RELEASES)
def test_the_outcome_of_a_cusum_test(release):
    assert_holds(
        vars(pickle.loads(stored(release, "cusum.pickle"))), vars(cusum.berkes_test(np.sin(np.arange(100.0) ** 2))), ""
    )


def test_a_process_that_has_imported_nothing_opens_them():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['dated'].change_points)"
    done = subprocess.run([sys.executable, "-c", program], input=stored("90509ee", "used.pickle"), capture_output=True)
    assert json.loads(done.stdout) == json.loads(stored("90509ee", "answers.json"))["dated"]["change_points"]


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("file", "traces"), [("used.pickle", "['dated'].traces()"), ("traces.pickle", "")])
def test_a_process_that_has_imported_nothing_opens_their_traces(release, file, traces):
    program = f"import pickle, sys; print(pickle.load(sys.stdin.buffer){traces}[None].statistic[::10].tolist())"
    done = subprocess.run([sys.executable, "-c", program], input=stored(release, file), capture_output=True)
    assert_holds(json.loads(done.stdout), json.loads(stored(release, "answers.json"))["dated"]["traces"]["None"], file)


def test_a_pickle_names_nothing_of_the_search():
    found = results(np.random.default_rng(1))
    data = pickle.dumps(found)
    names = {name for _, name, _ in pickletools.genops(data) if isinstance(name, str) and name.startswith("streamcpd")}
    assert {name for name in names if not name.startswith("streamcpd.detectors.")} == {
        "streamcpd.results",
        "streamcpd.events",
    }
    assert "streamcpd.detectors.replay" not in names
    for name, result in pickle.loads(data).items():
        assert_holds(answers(result), answers(found[name]), name)
        assert repr(result) == repr(found[name])

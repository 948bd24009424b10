"""A detector goes wherever river takes one."""

import copy
import pickle
import runpy
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from river import base, drift, ensemble, forest, rules, tree

from streamcpd.detectors import MeanVariance

STEP = (np.random.default_rng(1).normal(size=1600) + np.repeat([0, 3], 800)).tolist()


def feed(detector, values):
    events = []
    for value in values:
        detector.update(value)
        events += detector.events
    return events


def labels_that_flip(length=1200):
    """The label is the sign of one feature, wrong one time in twenty, and the opposite in the second half."""
    rng = np.random.default_rng(2)
    for i in range(2 * length):
        a, b = rng.normal(size=2).tolist()
        yield {"a": a, "b": b}, bool((a > 0) ^ (i >= length) ^ (rng.random() < 0.05))


def stubborn_model():
    """It splits once and then only counts, so the flip leaves it wrong."""
    return tree.HoeffdingTreeClassifier(grace_period=20, max_depth=1, leaf_prediction="mc")


def late_error(model):
    """The mean absolute error over the last 300 samples, which begin 900 after the flip."""
    errors = []
    for x, y in labels_that_flip():
        errors.append(abs((model.predict_one(x) or 0) - y))
        # river's rules divide by zero where all targets are equal.
        model.learn_one(x, y if isinstance(model, base.Classifier) else y + x["b"] / 100)
    return np.mean(errors[-300:])


def test_a_clone_has_the_arguments_and_none_of_the_data():
    detector = MeanVariance(windows=(40, 80), arl=50_000)
    events = feed(detector, STEP)
    assert [event.kind for event in events] == ["alarm", "change"]
    assert feed(detector.clone(), STEP) == events
    assert detector.clone({"arl": 1000}).settings() == MeanVariance(windows=(40, 80), arl=1000).settings()


def test_repr_names_the_arguments():
    detector = MeanVariance(windows=(40, 80), drift_on="alarm")
    assert repr(detector).startswith("MeanVariance (\n  windows=(40, 80)\n")
    assert 'drift_on="alarm"' in repr(detector)
    # Inside a model, river spells out the arguments of its own classes only.
    assert "drift_detector=MeanVariance" in repr(drift.DriftRetrainingClassifier(stubborn_model(), detector))


def test_a_new_detector_holds_no_state_and_its_clones_share_their_plan():
    tracemalloc.start()
    try:
        model = MeanVariance()
        clones = [model.clone() for _ in range(200)]
        size = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert size / len(clones) < 3000
    for clone in clones:
        clone.update(0)
    assert len({id(clone._pool.program) for clone in clones}) == 1


@pytest.mark.parametrize(
    "duplicate",
    [copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d)), lambda d: d.clone(include_attributes=True)],
    ids=["deepcopy", "pickle", "clone with attributes"],
)
@pytest.mark.parametrize(("cut", "in_alarm"), [(0, False), (500, False), (830, True)])
def test_a_copy_in_mid_stream_goes_on_alone_to_the_same_events(duplicate, cut, in_alarm):
    detector = MeanVariance()
    before = feed(detector, STEP[:cut])
    twin = duplicate(detector)
    assert twin.warning_detected == detector.warning_detected == in_alarm
    expected = feed(MeanVariance(), STEP)
    assert expected[-1].kind == "change"
    assert before + feed(twin, STEP[cut:]) == expected
    assert before + feed(detector, STEP[cut:]) == expected


@pytest.mark.parametrize("kind", [bool, np.bool_, int])
def test_errors_may_be_booleans_or_integers(kind):
    errors = np.random.default_rng(3).random(1600) < np.repeat([0.1, 0.6], 800)
    expected = feed(MeanVariance(), errors.astype(float).tolist())
    assert [event.kind for event in expected] == ["alarm", "change"]
    assert feed(MeanVariance(), map(kind, errors)) == expected


@pytest.mark.parametrize("in_background", [True, False])
def test_a_retraining_classifier_gets_a_new_model_after_the_drift(in_background):
    model = drift.DriftRetrainingClassifier(stubborn_model(), MeanVariance(), in_background)
    assert late_error(stubborn_model()) > 0.5
    assert late_error(model) < 0.15


FORESTS = {
    "ARFClassifier": lambda **slots: forest.ARFClassifier(n_models=2, max_features=2, seed=1, **slots),
    "ARFRegressor": lambda **slots: forest.ARFRegressor(n_models=2, max_features=2, seed=1, **slots),
    "OXTRegressor": lambda **slots: forest.OXTRegressor(n_models=2, max_features=2, seed=1, **slots),
    "SRPClassifier": lambda **slots: ensemble.SRPClassifier(
        stubborn_model(), n_models=2, training_method="resampling", seed=1, **slots
    ),
}


def swaps(model):
    if isinstance(model, ensemble.SRPClassifier):
        return [(member.n_warnings_detected, member.n_drifts_detected) for member in model]
    if isinstance(model, forest.OXTRegressor):
        return [(model.n_warnings[i], model.n_drifts[i]) for i in range(2)]
    return [(model.n_warnings_detected(i), model.n_drifts_detected(i)) for i in range(2)]


@pytest.mark.parametrize("name", FORESTS)
def test_every_member_of_a_forest_is_warned_and_replaced(name):
    model = FORESTS[name](drift_detector=MeanVariance(), warning_detector=MeanVariance(drift_on="alarm"))
    error = late_error(model)
    assert all(warnings >= 1 and drifts >= 1 for warnings, drifts in swaps(model))
    assert error < 0.3
    x = {"a": 1.0, "b": 0.0}
    assert pickle.loads(pickle.dumps(model)).predict_one(x) == model.predict_one(x)


@pytest.mark.parametrize("model", [tree.HoeffdingAdaptiveTreeClassifier, tree.HoeffdingAdaptiveTreeRegressor])
def test_an_adaptive_tree_grows_an_alternate_after_the_drift(model):
    deaf, listening = (model(drift_detector=detector, seed=1) for detector in (drift.NoDrift(), MeanVariance()))
    assert late_error(listening) < late_error(deaf)
    assert listening.n_alternate_trees >= 1


def test_adaptive_rules_drop_a_rule_that_no_longer_holds():
    model = rules.AMRules(n_min=50, drift_detector=MeanVariance())
    late_error(model)
    assert model.n_drifts_detected >= 1


def test_in_the_example_both_models_do_at_least_as_well_as_with_adwin(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["river_drift.py", "--streams", "5"])  # As in the docs.
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "river_drift.py"), run_name="__main__")
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    accuracy = {(model, detector): float(percent.rstrip("%")) for model, detector, percent, _ in rows}
    for model in ("tree", "forest of 3"):
        # One stream would not do: its accuracy turns on whether each of only three drifts is found.
        assert accuracy[model, "MeanVariance"] > accuracy[model, "none"] + 2
        assert accuracy[model, "MeanVariance"] >= accuracy[model, "ADWIN"]

"""MeanVariance in place of ADWIN in two of river's models, on streams whose concept changes three times."""

import argparse
import itertools
import statistics

from river import drift, forest, metrics, tree
from river.datasets import synth

from streamcpd.detectors import MeanVariance

CONCEPTS = (0, 2, 4, 6)  # Which of Agrawal's rules labels the loans.
LENGTH = 2500  # Samples of each concept.


def stream(seed):
    parts = (synth.Agrawal(rule, seed=10 * seed + rule, balance_classes=True) for rule in CONCEPTS)
    return list(itertools.chain.from_iterable(part.take(LENGTH) for part in parts))


def retrained_tree(samples, detector):
    # ADWIN has no warnings, so neither detector gets a model trained in the background.
    model = drift.DriftRetrainingClassifier(tree.HoeffdingTreeClassifier(), detector, train_in_background=False)
    accuracy, resets = metrics.Accuracy(), 0
    for x, y in samples:
        accuracy.update(y, model.predict_one(x))
        before = model.model
        model.learn_one(x, y)
        resets += model.model is not before
    return accuracy.get(), resets


def adaptive_forest(samples, detector, warning):
    model = forest.ARFClassifier(n_models=3, drift_detector=detector, warning_detector=warning, seed=1)
    accuracy = metrics.Accuracy()
    for x, y in samples:
        accuracy.update(y, model.predict_one(x))
        model.learn_one(x, y)
    return accuracy.get(), model.n_drifts_detected()


def compare(samples):
    detectors = {
        "none": drift.NoDrift(),
        "ADWIN": drift.ADWIN(),
        "MeanVariance": MeanVariance(),
    }
    pairs = {
        "none": (drift.NoDrift(), drift.NoDrift()),
        "ADWIN": (drift.ADWIN(delta=0.001), drift.ADWIN(delta=0.01)),  # The forest's defaults.
        "MeanVariance": (MeanVariance(direction="up"), MeanVariance(direction="up", drift_on="alarm")),
    }
    trees = {("tree", name): retrained_tree(samples, detector) for name, detector in detectors.items()}
    return trees | {("forest of 3", name): adaptive_forest(samples, *pair) for name, pair in pairs.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=1, help="how many to take the mean of")
    runs = [compare(stream(seed)) for seed in range(parser.parse_args().streams)]
    print("| Model | Detector | Accuracy | Resets |\n|---|---|---|---|")
    for model, detector in runs[0]:
        accuracy, resets = map(statistics.fmean, zip(*(run[model, detector] for run in runs), strict=True))
        print(f"| {model} | {detector} | {accuracy:.1%} | {resets:.1f} |")


if __name__ == "__main__":
    main()

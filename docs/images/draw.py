"""Draws the pictures in this folder from seeded simulations: ``python docs/images/draw.py``."""

from pathlib import Path

import numpy as np
import polars as pl
from PIL import Image

from streamcpd import Result, detect
from streamcpd.detectors import MeanVariance, Movement, Rate
from streamcpd.plots import save_plot

START = np.datetime64("2024-03-04T00:00:00.000")


def latency(rng: np.random.Generator) -> Result:
    lengths = [600, 500, 500, 400]
    values = rng.normal(np.repeat([100, 112, 112, 94], lengths), np.repeat([7, 7, 18, 8], lengths))
    times = START + np.arange(len(values)) * np.timedelta64(5, "m")
    return detect(pl.Series("latency", values), MeanVariance(windows=(50, 100, 200)), times=times)


def track(rng: np.random.Generator) -> Result:
    steps = np.repeat([[0.25, 0], [0.15, 0.2], [0.3, 0.4], [0.45, -0.1]], 300, axis=0)
    return detect(steps.cumsum(axis=0) + rng.normal(0, 2, steps.shape), Movement(windows=60))


def requests(rng: np.random.Generator) -> Result:
    hours = [rng.uniform(hour, hour + 1, rng.poisson(3600 * rate)) for hour, rate in enumerate([0.5, 1, 0.6])]
    return detect(START + (np.sort(np.concatenate(hours)) * 3.6e6).astype("timedelta64[ms]"), Rate(windows=900))


if __name__ == "__main__":
    for name, simulate in {"overview": latency, "movement": track, "rate": requests}.items():
        path = Path(__file__).with_name(f"{name}.png")
        save_plot(simulate(np.random.default_rng(0)), path)
        # A palette keeps the file small.
        Image.open(path).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(path)

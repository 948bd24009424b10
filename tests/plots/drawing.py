"""Series to draw, and ways to read a figure."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def stepped(at=300, count=600, seed=0):
    """Noise of sd 1 about 50, and from `at` on about 58."""
    return 50 + noise(count, seed) + 8 * (np.arange(count) >= at)


def track():
    """A left turn by 90 degrees at 300, and twice the speed from 600."""
    steps = np.repeat([[1.0, 0.0], [0.0, 1.0], [0.0, 2.0]], 300, axis=0)
    return steps.cumsum(axis=0) + noise((900, 2))


def arrivals(*rates, seed=0):
    """Events at each of the rates for 1,000 units of time."""
    rng = np.random.default_rng(seed)
    return np.sort(np.concatenate([rng.uniform(k, k + 1, round(1000 * rate)) for k, rate in enumerate(rates)])) * 1000


def panels_of(result, **options):
    return {axes.get_label(): axes for axes in result.plot(figure=Figure(), **options).axes}


def drawn(axes, gid):
    return [artist for artist in axes.get_children() if artist.get_gid() == gid]


def segments(axes, gid):
    [collection] = drawn(axes, gid)
    return collection.get_segments()


def points(axes, gid):
    return np.concatenate([line.get_xydata() for line in drawn(axes, gid)])


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible() and text.get_text()]

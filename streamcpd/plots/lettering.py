"""Users' names and keys in a figure: as they were written, and in a font that has their letters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from streamcpd import wording


def literal(value: Any, most: int = 60) -> str:
    r"""One line of at most ``most`` characters, which matplotlib does not take for a formula.

    >>> print(literal("cost in $ or $^"), literal("eu-west-1/payments/web-17", most=16))
    cost in \$ or \$^ eu-west…s/web-17
    """
    text = wording.printable(value)
    if len(text) > most:  # Keys tend to differ at their ends.
        text = f"{text[: (most - 1) // 2]}…{text[-(most // 2) :]}"
    return text.replace("$", r"\$")


def distinct(values: Sequence[Any], most: int) -> list[str]:
    """Each as ``literal`` gives it. Those that would then read alike show where they differ, or else their number.

    >>> distinct(["cluster/eu-1/node/cpu_seconds", "cluster/us-2/node/cpu_seconds", "a", "a"], 12)
    ['…/eu-1/node…', '…/us-2/node…', 'a (2)', 'a (3)']
    """
    texts, short = list(map(wording.printable, values)), [literal(value, most) for value in values]
    for name, count in Counter(short).items():
        alike = [k for k, own in enumerate(short) if own == name] if count > 1 else []
        columns = enumerate(zip(*(texts[k] for k in alike), strict=False))
        start = max(next((at for at, letters in columns if len(set(letters)) > 1), 0) - 1, 0)
        parts = [texts[k][start : start + most - 2] for k in alike]
        for k, part in zip(alike, parts, strict=True):
            short[k] = f"{name} ({k})" if parts.count(part) > 1 else literal(f"…{part}…", most)
    return short


def settle(figure: Figure) -> None:
    """Keep TeX away from every text, and add fonts for letters that the usual one lacks."""
    for text in figure.findobj(Text):
        text.set_usetex(False)
        text.set_parse_math(True)  # which is what turns \$ back into $
        if not text.get_text().isascii():
            lacking = frozenset(map(ord, text.get_text())) - _letters(font_manager.findfont(text.get_fontproperties()))
            text.set_fontfamily([*text.get_fontfamily(), *_families_with(lacking)])


@cache
def _families_with(letters: frozenset[int]) -> list[str]:
    families = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        # Last Resort has a box for every letter, and an emoji font has bitmaps that matplotlib cannot scale.
        usable = letters and font.weight == 400 and not any(word in font.name for word in ("Last Resort", "Color"))
        if usable and (found := letters & _letters(font.fname)):
            families.append(font.name)
            letters -= found
    return families


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # matplotlib's list of fonts outlives their files
        return frozenset()

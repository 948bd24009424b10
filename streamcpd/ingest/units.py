"""Units that scale within a column: ``950 ms`` and ``1.2 s``, ``MiB`` and ``GiB``, ``K`` and ``Mil``, ``1m10s``."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache
from operator import mul

from streamcpd.durations import DAY, HOUR, MINUTE, WEEK

Conversion = tuple[str, dict[str, float]]


def _each(groups: Mapping[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in groups.items() for name in names.split()}


_SECONDS = _each(
    {
        "ps": 1e-12,
        "ns nsec": 1e-9,
        "us \u00b5s \u03bcs usec": 1e-6,
        "ms msec": 1e-3,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": MINUTE,
        "h hr hrs hour hours": HOUR,
        "d day days": DAY,
        "w week weeks": WEEK,
        "y year years": 365 * DAY,
    }
)
_MULTIPLES = _each(
    {
        "k K Tsd thousand": 1e3,
        "M Mil Mio Mn mn million": 1e6,
        "G g B Bil Mrd Bn bn billion": 1e9,
        "T t Tri trillion": 1e12,
        "P Quadr": 1e15,
    }
)
_PREFIXES = (
    _each({"p": 1e-12, "n": 1e-9, "u \u00b5 \u03bc": 1e-6, "m": 1e-3, "c": 1e-2})
    | {"": 1.0}
    | _MULTIPLES
    | {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
)
_SPELLINGS = {"byte": "B", "bytes": "B", "Bytes": "B"}
_is_base = re.compile(r"(|B|b|bits?|bps|Hz|W|Wh|V|A|J|Pa|bar|g|m|l|L)(/\w+)?").fullmatch

MULTIPLE = "|".join(sorted(_MULTIPLES, key=len, reverse=True))
_PART = rf"([0-9]+(?:\.[0-9]+)?) ?({'|'.join(sorted(_SECONDS, key=len, reverse=True))})"
_COMPOUND = re.compile(rf"-?{_PART}(?:,? ?{_PART})+")
_ISO = re.compile(r"P(?:\d+D)?T(?=\d)(?:\d+H)?(?:\d+M)?(?:\d+(?:\.\d+)?S)?")
_STOPWATCH = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):(?=.*:))?(\d+):([0-5]\d(?:\.\d+)?)")


def is_compound(cell: str) -> bool:
    """Whether a cell is a length of time in several units."""
    return bool(_COMPOUND.fullmatch(cell) or _ISO.fullmatch(cell))


def compound_seconds(cell: str) -> float | None:
    """The seconds in a length of time that has several parts.

    >>> [compound_seconds(cell) for cell in ("1m10s", "PT1H0.5S", "1 days 00:01:10", "1:10.5", "12")]
    [70.0, 3600.5, 86470.0, 70.5, None]
    """
    if is_compound(cell):
        total = sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(_PART, cell.lower()))
        return round(-total if cell[0] == "-" else total, 9)
    if parts := _STOPWATCH.fullmatch(cell):
        return round(sum(map(mul, map(float, parts.groups("0")), (DAY, HOUR, MINUTE, 1))), 9)
    return None


def in_one_unit(largest: Mapping[str, float], wanted: Iterable[str] = ()) -> Conversion | None:
    """One unit for a column and a factor for each of its own, or ``None`` if they may not measure the same thing.

    It is the first of those ``wanted`` that fits, or else the smallest. ``largest`` has the largest number in each.

    >>> in_one_unit({"ms": 950, "s": 1.2}), in_one_unit({"ms": 950}, ["MB", "s"])
    (('ms', {'ms': 1.0, 's': 1000.0}), ('s', {'ms': 0.001}))
    >>> in_one_unit({"K req/s": 1.5})[0], in_one_unit({"%": 9, "": 0.5})
    ('req/s', None)
    """
    for unit in wanted:
        # The sizes are those by which a bare 2 beside 250m is 2000m.
        if found := _conversion({unit: 10 * bool(unit), **largest}):
            return unit, {own: float(f"{found[1][own] / found[1][unit]:.15g}") for own in largest}
    if len(largest) != 1:
        return _conversion(largest) if largest else ("", {})
    [unit] = largest  # On its own, the K of "K req/s" is still a thousand.
    return (" " in unit and _conversion({**largest, unit.partition(" ")[2]: 0})) or (unit, {unit: 1.0})


@lru_cache(4096)
def factor_of(unit: str, wanted: tuple[str, ...]) -> float | None:
    """For a cell with no column around it. ``None`` if another cell might be in a smaller unit that is not wanted."""
    target, factors = in_one_unit({unit: 1}, wanted) or (unit, {})
    return factors[unit] if target in wanted or factors[unit] == _base_factor(unit) else None


def _conversion(largest: Mapping[str, float]) -> Conversion | None:
    if largest.keys() <= _SECONDS.keys():
        return _in_smallest({unit: _SECONDS[unit] for unit in largest})
    readings = {unit: _readings(unit) for unit in largest}
    if not (bases := set.intersection(*map(set, readings.values()))):
        return None
    base = max(bases, key=len)
    if (factors := _settled({unit: found[base] for unit, found in readings.items()}, base, largest)) is None:
        return None
    # Whoever writes 1014M and not 1.0G counts in 1024s.
    if base in ("", "B", "b") and any(
        1000 < largest[unit] <= 1024 for unit in sorted(factors, key=factors.__getitem__)[:-1]
    ):
        binary = {1000.0**power: 1024.0**power for power in range(1, 6)}
        factors = {unit: binary.get(factor, factor) for unit, factor in factors.items()}
    return _in_smallest(factors) if base and not any(" " in unit for unit in factors) else (base, factors)


def _base_factor(unit: str) -> float:
    """What turns a number in this unit into seconds, bytes and so on. 1 for a unit that is no known multiple.

    >>> [_base_factor(unit) for unit in ("ms", "MiB", "K req/s", "kW", "km/h", "ppm", "m")]
    [0.001, 1048576.0, 1000.0, 1000.0, 1000.0, 1.0, 1.0]
    """
    if unit in ("m", "B"):  # a metre and a byte
        return 1.0
    if unit in _SECONDS:
        return _SECONDS[unit]
    if " " in unit:
        return _MULTIPLES.get(unit.partition(" ")[0], 1.0)
    return next((factor for base, factor in _readings(unit).items() if _is_base(base)), 1.0)


def _readings(unit: str) -> dict[str, float]:
    """Each base that the unit may be a multiple of."""
    prefixes = [prefix for prefix in _PREFIXES if unit.startswith(prefix)]
    # The M of MiB, Mil and mins is no prefix.
    prefixes = [prefix for prefix in prefixes if len(prefix) != 1 or unit[1:2] != "i"]
    rests = {unit.removeprefix(prefix).strip(): _PREFIXES[prefix] for prefix in prefixes}
    return {_SPELLINGS.get(rest, rest): float(factor) for rest, factor in rests.items()}


def _settled(factors: dict[str, float], base: str, largest: Mapping[str, float]) -> dict[str, float] | None:
    """On its own, ``m`` is a thousandth or a million, and ``B`` a byte or a billion. The other units may tell which."""
    prefixes = {unit.removesuffix(base).strip(): unit for unit in factors}
    if re.fullmatch("[$€£¥₹₩₽]|[A-Z]{1,2}[$]|USD|EUR|GBP|CHF|JPY|[bB](its?|ps)?(/s)?", base):
        return factors | ({prefixes["m"]: 1e6} if "m" in prefixes else {})  # There are no thousandths of these.
    if base:
        # A km² is not a thousand m², nor a kph a million mph.
        return None if base[-1] in "23²³" or ({"m", "k"} <= prefixes.keys() and "" not in prefixes) else factors
    others = prefixes.keys() - {"B"}
    if "B" in prefixes and "" not in others:
        if others & {"k", "G"} or others == {"K"} or any(other.endswith("i") for other in others):
            return factors | {"B": 1.0}
        if "K" in others:
            return None
    if not prefixes.keys() & {"p", "c", "g", "t"} and (
        not prefixes.keys() & {"m", "u", "n"}
        or (max(factors.values()) <= 1 and 5 * largest.get("", 0) < max(largest.values()))
    ):
        return factors
    return None


def _in_smallest(factors: Mapping[str, float]) -> Conversion:
    smallest = min(factors, key=factors.__getitem__)
    return smallest, {unit: float(f"{factor / factors[smallest]:.15g}") for unit, factor in factors.items()}

"""Names of months in other languages, put into English."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import cache, lru_cache

# Where a word is a month in several of these, the other words of the column decide, and then this order.
LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "pt", "it", "nl", "sv", "da", "no", "fi", "pl", "cs", "sk", "hu", "ro", "hr"),
    *("sl", "tr", "ru", "uk", "bg", "el", "ca", "et", "lt", "lv", "id", "ms"),
)
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WORD = re.compile(r"([^\W\d_]{3,})\.?")
_KNOWN = re.compile(
    r"[A-Z]{2,3}T|UTC|(?i:jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)"
)
_FILLERS = re.compile(r"(?i)(?<= )(?:del?|um|à|alle|kl\.?|[\u0433\u0440r]\.?|uhr)(?= |,|$),?|(?<=\d)(?:er|º)\b")
_SHAPE = re.compile(
    r"(?:[^\W\d_][^\d\s]+ )?(?:\d{4}\W+)?(?:\d\d?\D{1,6})?[^\W\d_]{3,}\D{1,5}\d\d?(?:\d\d)?(?!\w).{0,30}"
)
_YEAR_FIRST = re.compile(r"\d{4}\W+[^\W\d_]{3,}\.?")
_FEW_NAMES = 3


def _folded(word: str) -> str:
    plain = unicodedata.normalize("NFKD", word.casefold().replace("\u0131", "i"))
    return "".join(filter(str.isalpha, plain))


@cache
def _names(language: str) -> dict[str, int]:
    """The number of each month, by its names and the abbreviations that fit no other."""
    from babel import Locale

    forms = [context[width] for context in Locale.parse(language).months.values() for width in ("wide", "abbreviated")]
    names = {_folded(name.split()[-1]): number for form in forms for number, name in form.items()}
    starts: dict[str, set[int]] = {}
    for name, number in names.items():
        for length in range(3, len(name)):
            starts.setdefault(name[:length], set()).add(number)
    windows = {"mrz": 3, "maerz": 3} if language.startswith("de") else {}
    return {start: min(numbers) for start, numbers in starts.items() if len(numbers) == 1} | names | windows


def _best_language(cells: Collection[str]) -> str | None:
    """The language that finds a month in most cells, if one does in more than half."""
    spellings = {tuple(map(_folded, _WORD.findall(cell))) for cell in cells} - {()}
    best, most = None, len(spellings) / 2
    for language in LANGUAGES:
        if (count := sum(not _names(language).keys().isdisjoint(words) for words in spellings)) > most:
            best, most = language, count
        if count == len(spellings):
            break
    return best


def _language_of(sample: Sequence[str]) -> str | None:
    """Loading the languages takes a while, so cells must first look like dates, and not like ``web-12``."""
    dated = [cell for cell in sample if _SHAPE.fullmatch(cell) or _YEAR_FIRST.fullmatch(cell)]
    words = {word for cell in dated for word in _WORD.findall(cell)}
    if 2 * len(dated) <= len(sample) or all(map(_KNOWN.fullmatch, words)):
        return None
    if len(words) < _FEW_NAMES and not re.search(r"\d{4}|\d\D+\d", dated[0]):
        return None
    return _best_language(dated)


def _translated(cell: str, language: str) -> str:
    names = _names(language)
    if not (found := [word for word in _WORD.finditer(cell) if _folded(word[1]) in names]):
        return cell
    # The French mar. is a Tuesday too, but then it comes before the day and the month.
    month = next((word for word in found if re.search(r"\d", cell[: word.start()])), found[0])
    before = re.sub(r"^\D+|d['\u2019]$", "", cell[: month.start()])
    english = f"{before}{MONTHS[names[_folded(month[1])] - 1]}{cell[month.end() :]}"
    return " ".join(_FILLERS.sub("", " ".join(english.split())).split())


@lru_cache(4096)
def cell_in_english(cell: str) -> str:
    """
    >>> cell_in_english("martes, 5 de marzo de 2024"), cell_in_english("Report 2024")
    ('5 Mar 2024', 'Report 2024')
    """
    return in_english([cell])[0]


def in_english(cells: Sequence[str]) -> Sequence[str]:
    """Dates with the English names of their months. Other cells stay as they are."""
    language = _language_of(cells[:: len(cells) // 300 + 1])
    return [_translated(cell, language) for cell in cells] if language else cells


def month_numbers(names: Sequence[str]) -> list[int | None] | None:
    """For bare names of months, their numbers, with ``None`` for other words. ``None`` if most are no months.

    >>> month_numbers(["janv.", "févr.", "mars", "total"])
    [1, 2, 3, None]
    """
    if 2 * sum(bool(_WORD.fullmatch(name)) for name in names) <= len(names) or len(set(names)) < _FEW_NAMES:
        return None
    language = _best_language(names)
    return [_names(language).get(_folded(name)) for name in names] if language else None

"""The page's fixed files. Its scripts are joined into one, and so are its styles, so that a report can hold them."""

from __future__ import annotations

from functools import cache
from importlib.resources import files

_PARTS = {
    "page.html": ["page.html"],
    "page.css": ["vendor/uPlot.min.css", "page.css"],
    "page.js": ["vendor/uPlot.iife.min.js", "vendor/preact.min.js", "words.js", "plots.js", "views.js", "main.js"],
}


@cache
def asset(name: str) -> str:
    return "\n".join((files(__package__) / "static" / part).read_text("utf-8") for part in _PARTS[name])


def document(head: str) -> str:
    return asset("page.html").replace("<!-- head -->", head)

"""How a series' key reads as a label."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable

MAX_LABEL_LENGTH = 200


def key_label(key: Hashable) -> str:
    r"""The key as text: ``None`` is empty, a tuple's parts are joined by commas, and a long key ends in its hash.

    >>> key_label(("web-1", 8080)), key_label(None)
    ('web-1,8080', '')
    >>> print(key_label(("a,b", "c")))
    a\,b,c
    """
    # JSON can carry half of a surrogate pair, which UTF-8 cannot: one such key would fail the whole scrape.
    encoded = _text(key).encode(errors="backslashreplace")
    label = encoded.decode()
    if len(label) <= MAX_LABEL_LENGTH:
        return label
    digest = hashlib.sha256(encoded).hexdigest()[:12]
    return f"{label[: MAX_LABEL_LENGTH - len(digest) - 1]}~{digest}"


def _text(key: Hashable) -> str:
    if isinstance(key, tuple):
        return ",".join(_text(part).replace("\\", "\\\\").replace(",", "\\,") for part in key)
    return "" if key is None else str(key)

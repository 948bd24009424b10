"""How a series' key, and the fields in it, read as labels."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Container, Hashable, Mapping

MAX_LABEL_LENGTH = 200
_HOST_LABELS = ("host", "host_name", "hostname", "node", "instance")


def key_label(key: Hashable) -> str:
    r"""The key as text: ``None`` is empty, a tuple's parts are joined by commas, and a long key ends in its hash.

    >>> key_label(("web-1", 8080)), key_label(None)
    ('web-1,8080', '')
    >>> print(key_label(("a,b", "c")))
    a\,b,c
    """
    label = key_text(key)
    if len(label) <= MAX_LABEL_LENGTH:
        return label
    digest = hashlib.sha256(label.encode()).hexdigest()[:12]
    return f"{label[: MAX_LABEL_LENGTH - len(digest) - 1]}~{digest}"


def valid_name(name: str) -> str:
    """A label's name as every release of Prometheus and Alertmanager takes it.

    >>> [valid_name(name) for name in ("host.name", "5xx", "__meta", "__name__", "")]
    ['host_name', '_5xx', '_meta', 'metric', '_']
    """
    name = "metric" if name == "__name__" else re.sub(r"\W", "_", name, flags=re.ASCII)
    return re.sub(r"^(__+|(?=\d)|$)", "_", name)[:MAX_LABEL_LENGTH]


def valid_labels(labels: Mapping[str, str], taken: Container[str]) -> dict[str, str]:
    """A series' labels, to stand beside those that are ``taken``. Any of the usual names for a machine gives ``host``.

    A name that clashes gets ``exported_`` in front, as in a scrape. ``key`` is the key itself, and is left out.

    >>> valid_labels({"severity": "high", "instance": "web-1:9100", "empty": ""}, taken=["severity"])
    {'instance': 'web-1:9100', 'exported_severity': 'high', 'host': 'web-1'}
    """
    valid: dict[str, str] = {}
    for given in sorted(labels, key=lambda name: (valid_name(name) != name, name)) if list(labels) != ["key"] else ():
        name = valid_name(given)
        while name in taken or name in valid:
            name = f"exported_{name}"
        if labels[given]:
            valid[name] = key_label(labels[given])
    if "host" not in taken and (host := host_of(labels)):
        valid["host"] = key_label(host)
    return valid


def host_of(labels: Mapping[str, str]) -> str | None:
    """The machine, by any of the usual names for that.

    >>> host_of({"instance": "web-1:9100"}), host_of({"host.name": "db", "node": "a"}), host_of({"job": "x"})
    ('web-1', 'db', None)
    """
    for name in _HOST_LABELS:
        if host := labels.get(name) or labels.get(name.replace("_", ".")):
            return re.sub(r"(?<=.):\d+$", "", host) if name == "instance" else host
    return None


def key_text(key: Hashable) -> str:
    """As ``key_label``, but whole."""
    # JSON can carry half of a surrogate pair, which UTF-8 cannot: one such key would fail the whole scrape.
    return _text(key).encode(errors="backslashreplace").decode()


def _text(key: Hashable) -> str:
    if isinstance(key, tuple):
        return ",".join(_text(part).replace("\\", "\\\\").replace(",", "\\,") for part in key)
    return "" if key is None else str(key)

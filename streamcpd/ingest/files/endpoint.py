"""An HTTP API at an address that a user gave, with its login."""

from __future__ import annotations

import base64
import gzip
import http.client
import re
import ssl
import time
import urllib.request
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from email.message import Message
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlencode, urljoin, urlsplit

from streamcpd.errors import InputError

MAX_REDIRECTS = 5
_REDIRECTS = (301, 302, 303, 307, 308)
_PORTS = {"http": 80, "https": 443}


class Unavailable(InputError):
    """A failure that may pass. ``retry_after`` is the wait that the server asked for, in seconds."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Answer(NamedTuple):
    status: int
    headers: Message
    body: bytes

    @property
    def retry_after(self) -> float:
        text = self.headers.get("Retry-After", "").strip()
        if text.isdecimal():
            return float(text)
        return max(date - time.time(), 0.0) if (date := http_date(text)) else 0.0


def http_date(text: str | None) -> float | None:
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(text or "").timestamp()
    return None


def split_address(url: str) -> SplitResult:
    """The parts of an address, which may leave out ``http://``. The error does not quote it, for its password."""
    with suppress(ValueError):
        parts = urlsplit(url.strip() if "://" in url else f"http://{url.strip()}")
        if parts.scheme in _PORTS and parts.hostname and parts.port != 0:
            return parts
    raise ValueError("must be an http or https address, such as http://localhost:9090")


def is_header(name: str, value: str) -> bool:
    return bool(re.fullmatch(r"[\w-]+", name, re.ASCII) and re.fullmatch(r"[ -~]*", value))


def parse_headers(lines: Iterable[str]) -> dict[str, str]:
    """The headers that ``--http-header`` gave."""
    headers = {}
    for name, colon, value in (line.partition(":") for line in lines):
        if not colon or not is_header(name, value):
            raise InputError("--http-header must be 'NAME: VALUE', as in 'Authorization: Bearer TOKEN'")
        headers[name] = value.strip()
    return headers


def basic_login(user: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


class Endpoint:
    """``product`` names it in messages, and ``api`` is the path under which it has its routes.

    The address's login and ``headers`` go with every request to its host, and to no other. Its query string goes with
    every request too. ``url`` is without either, and so fit for a log.
    """

    def __init__(
        self, product: str, url: str, api: str, headers: Mapping[str, str], tls: ssl.SSLContext | None = None
    ) -> None:
        parts = split_address(url)
        path = quote(re.sub(rf"{api}(/\w+)?$", "", parts.path.rstrip("/")), safe="/%:@+,;=")
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"
        self.reached = False  # whether it has ever answered
        self._product, self._api = product, api
        self._parameters = parse_qsl(parts.query, keep_blank_values=True)
        login = basic_login(unquote(parts.username or ""), unquote(parts.password or "")) if "@" in parts.netloc else {}
        self._headers = {name.capitalize(): value for name, value in (login | dict(headers)).items()}
        # Without urllib's handler for redirects, which gives headers to any host and turns a POST into a GET.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.ProxyHandler())
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=tls))

    def __str__(self) -> str:
        return f"{self._product} at {self.url}"

    def has_parameter(self, name: str) -> bool:
        return name in dict(self._parameters)

    def ask(self, route: str, parameters: Mapping[str, str], timeout: float, json: bytes | None = None) -> Answer:
        """A GET, or a POST of ``json``. Any status is an answer; the lack of one raises ``Unavailable``."""
        query = urlencode([*(pair for pair in self._parameters if pair[0] not in parameters), *parameters.items()])
        url = f"{self.url}{self._api}/{route}{'?' * bool(query)}{query}"
        plain = {"Accept-Encoding": "gzip", "User-Agent": "streamcpd"}
        plain |= {"Content-Type": "application/json"} if json else {}
        private = self._headers
        try:
            for _ in range(MAX_REDIRECTS + 1):
                with self._opener.open(urllib.request.Request(url, json, plain | private), timeout=timeout) as response:
                    body, headers = response.read(), response.headers
                self.reached = True
                if response.status not in _REDIRECTS or "Location" not in headers:
                    packed = headers.get("Content-Encoding") == "gzip"
                    return Answer(response.status, headers, gzip.decompress(body) if packed else body)
                before, url = url, split_address(urljoin(url, headers["Location"])).geturl()
                private = private if same_host(before, url) else {}
        except (OSError, EOFError, ValueError, zlib.error, http.client.HTTPException) as error:
            raise Unavailable(f"cannot reach {self}: {getattr(error, 'reason', error)}") from None
        raise InputError(f"{self} redirects more than {MAX_REDIRECTS} times")


def same_host(first: str, second: str) -> bool:
    """Whether a login for the first address may go to the second: to the same server, and never out of TLS.

    >>> same_host("http://a/x", "http://A:80/y"), same_host("http://a", "https://a")
    (True, True)
    >>> same_host("https://a", "http://a"), same_host("http://a", "http://a:81"), same_host("http://a", "http://b")
    (False, False, False)
    """
    old, new = urlsplit(first), urlsplit(second)
    here, there = ((parts.scheme, parts.port or _PORTS[parts.scheme]) for parts in (old, new))
    upgrade = new.scheme == "https" and (here[1] == there[1] or (here, there) == (("http", 80), ("https", 443)))
    return old.hostname == new.hostname and (here == there or upgrade)

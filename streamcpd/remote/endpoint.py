"""An HTTP API at an address that a user gave, with its login."""

from __future__ import annotations

import html
import re
import ssl
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import SplitResult, parse_qsl, quote, quote_plus, unquote, urlencode, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader

from streamcpd.errors import InputError
from streamcpd.logs import redacted
from streamcpd.wording import printable

MAX_REDIRECTS = 5
_PORTS = {"http": 80, "https": 443}
# Any other header or parameter may hold a key, whatever it is called.
_is_public = re.compile(
    r"(?i)accept.*|content-type|host|user-agent|x-scope-orgid|.*-tenant|extra_(label|filters).*|partial_response|dedup"
).fullmatch


class Unavailable(InputError):
    """A failure that may pass. ``retry_after`` is the wait that the server asked for, in seconds."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes
    secrets: list[str]

    @property
    def retry_after(self) -> float:
        with suppress(InvalidHeader):
            return urllib3.Retry().parse_retry_after(self.headers.get("Retry-After", "0"))
        return 0.0

    @property
    def text(self) -> str:
        return self.quoted(self.body.decode(errors="replace"))

    def quoted(self, said: str) -> str:
        """Some of the server's words, fit for a message. They may repeat the request."""
        return printable(redacted(said, self.secrets).strip()[:1000])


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


class Endpoint:
    """``product`` names it in messages, and ``api`` is the path under which it has its routes.

    The login and ``headers`` go with every request to its host, and to no other. The address's query string goes with
    every request too. ``url`` is without them, and so fit for a log. ``secrets`` has them as an answer may spell them.
    """

    def __init__(
        self,
        product: str,
        url: str,
        api: str,
        headers: Mapping[str, str],
        tls: ssl.SSLContext | None = None,
        login: tuple[str, str] | None = None,
    ) -> None:
        parts = split_address(url)
        path = re.sub(rf"{api}(/\w+)?$", "", parts.path.rstrip("/")) if api else parts.path
        self.url = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{quote(path, safe='/%:@+,;=')}"
        self.parameters = parse_qsl(parts.query, keep_blank_values=True)
        self.reached = False  # whether it has ever answered
        self._product, self._api, self._tls = product, api, tls
        login = login or _login_in(parts)
        self._headers = urllib3.make_headers(basic_auth=login and ":".join(login), basic_auth_encoding="utf-8")
        self._headers |= {name.lower(): value for name, value in headers.items()}
        self._pools: dict[str, urllib3.PoolManager] = {}
        given = [value for name, value in (*self._headers.items(), *self.parameters) if not _is_public(name)]
        keys = [key for value in given for key in (value, value.rpartition(" ")[2]) if len(key) > 3]
        keys += filter(None, [login[1] or login[0]] if login else [])  # A token may stand as the user.
        spellings = (str, quote, quote_plus, html.escape, lambda key: key.replace("/", r"\/"))
        self.secrets = list(dict.fromkeys(spelt(key) for key in keys for spelt in spellings))

    def __str__(self) -> str:
        return f"{self._product} at {self.url}"

    def ask(
        self, route: str, parameters: Mapping[str, str], timeout: float, json: bytes | None = None, form: bool = False
    ) -> Answer:
        """A GET, or a POST of ``json`` or of the parameters as a ``form``. Any status is an answer."""
        pairs = [pair for pair in self.parameters if pair[0] not in parameters]
        query = urlencode(pairs if form else [*pairs, *parameters.items()])
        url = f"{self.url}{self._api}{'/' * bool(route)}{route}{'?' * bool(query)}{query}"
        body = urlencode(parameters).encode() if form else json
        plain, private = urllib3.make_headers(accept_encoding="gzip", user_agent="streamcpd"), self._headers
        if body:
            plain["content-type"] = "application/x-www-form-urlencoded" if form else "application/json"
        try:
            # urllib3 would follow redirects too, but it drops the login on the way from HTTP to HTTPS, and after a 303
            # it sends a GET, which Alertmanager answers with 200 though no alert has arrived.
            for _ in range(MAX_REDIRECTS + 1):
                response = self._pool(url).request(
                    "POST" if body else "GET", url, body, headers=plain | private, timeout=timeout, redirect=False
                )
                self.reached = True
                if not (location := response.get_redirect_location()):
                    return Answer(response.status, response.headers, response.data, self.secrets)
                before, url = url, split_address(urljoin(url, location)).geturl()
                private = private if same_host(before, url) else {}
        except (HTTPError, ValueError) as error:
            cause = printable(redacted(str(error.__cause__ or error.__context__ or error), self.secrets))
            raise Unavailable(f"cannot reach {self}: {cause}") from None
        raise InputError(f"{self} redirects more than {MAX_REDIRECTS} times")

    def _pool(self, url: str) -> urllib3.PoolManager:
        parts = urlsplit(url)
        proxy = "" if proxy_bypass(parts.netloc) else getproxies().get(parts.scheme, "")
        if proxy and proxy not in self._pools:
            login = _login_in(address := split_address(proxy))
            headers = urllib3.make_headers(proxy_basic_auth=login and ":".join(login))
            self._pools[proxy] = urllib3.ProxyManager(
                address.geturl(), proxy_headers=headers, ssl_context=self._tls, retries=False
            )
        elif proxy not in self._pools:
            self._pools[proxy] = urllib3.PoolManager(ssl_context=self._tls, retries=False)
        return self._pools[proxy]


def _login_in(parts: SplitResult) -> tuple[str, str] | None:
    return (unquote(parts.username or ""), unquote(parts.password or "")) if "@" in parts.netloc else None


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

"""Tokens for SASL/OAUTHBEARER, by the client credentials grant of OAuth 2.0 (RFC 6749, section 4.4)."""

from __future__ import annotations

import base64
import ssl
import threading
import time
from collections.abc import Mapping
from http.client import HTTPException
from typing import Annotated, Any
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import Request, urlopen

import msgspec
from kafka.errors import KafkaError, SaslAuthenticationFailedError
from kafka.net.sasl.oauth import AbstractTokenProvider

from streamcpd.service.kafka.failures import Unavailable

SECONDS_TO_ANSWER = 5.0
MAX_ANSWER_BYTES = 1 << 20
RENEW_AT = 0.5  # of a token's life, which leaves the rest for an outage of the endpoint


class _Grant(msgspec.Struct):
    access_token: Annotated[str, msgspec.Meta(pattern=r"^[!-~]+\Z")]
    expires_in: float = 60.0


class _Refusal(msgspec.Struct):
    error: str
    error_description: str = ""


class ClientCredentials(AbstractTokenProvider):
    """One token for all of a worker's connections. kafka-python asks for it on its I/O threads."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._options = options
        self._lock = threading.Lock()
        self._token = ""
        self._renewal = self._expiry = 0.0

    def token(self) -> str:
        with self._lock:
            # The wall clock, as the broker goes by that: it runs on while a machine is suspended.
            if (now := time.time()) >= self._renewal:
                try:
                    grant = self._fetch()
                except KafkaError:
                    if time.time() >= self._expiry:
                        raise
                    self._renewal = min(time.time() + SECONDS_TO_ANSWER, self._expiry)
                else:
                    self._token = grant.access_token
                    self._renewal, self._expiry = now + RENEW_AT * grant.expires_in, now + grant.expires_in
            return self._token

    def extensions(self) -> dict[str, str]:
        return self._options.get("sasl_oauth_extensions", {})

    def _fetch(self) -> _Grant:
        options = self._options
        endpoint = f"the token endpoint {options['sasl_oauth_token_url']}"
        trust = ssl.create_default_context(cafile=options.get("sasl_oauth_cafile"))
        try:
            with urlopen(self._request(), timeout=SECONDS_TO_ANSWER, context=trust) as answer:
                return msgspec.json.decode(answer.read(MAX_ANSWER_BYTES), type=_Grant, strict=False)
        except HTTPError as error:
            passing = error.code >= 500 or error.code in (408, 429)
            kind = Unavailable if passing else SaslAuthenticationFailedError
            raise kind(f"{endpoint} answers {error.code}{_reason(error)}") from None
        except (OSError, HTTPException) as error:
            raise Unavailable(f"cannot reach {endpoint}: {getattr(error, 'reason', error)}") from None
        except msgspec.DecodeError as error:
            raise Unavailable(f"{endpoint} gives no token: {error}") from None

    def _request(self) -> Request:
        options = self._options
        form = {"grant_type": "client_credentials"}
        form |= {name: value for name in ("scope", "audience") if (value := options.get(f"sasl_oauth_{name}"))}
        request = Request(options["sasl_oauth_token_url"], urlencode(form).encode(), {"Accept": "application/json"})
        login = ":".join(quote_plus(options[f"sasl_oauth_client_{part}"]) for part in ("id", "secret"))
        request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login.encode()).decode()}")
        return request


def _reason(error: HTTPError) -> str:
    try:
        with error:
            refusal = msgspec.json.decode(error.read(MAX_ANSWER_BYTES), type=_Refusal)
    except (OSError, HTTPException, msgspec.DecodeError):
        return ""
    return f" ({' '.join([refusal.error, refusal.error_description]).strip()[:200]})"

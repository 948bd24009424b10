"""Tokens for SASL/OAUTHBEARER, by the client credentials grant of OAuth 2.0 (RFC 6749, section 4.4).

That is one POST. Authlib would add cryptography, joserfc and a second HTTP client to send it, and the renewal that
outlasts an outage of the endpoint would still be ours.
"""

from __future__ import annotations

import ssl
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import quote_plus

import msgspec
from kafka.errors import KafkaError, SaslAuthenticationFailedError
from kafka.net.sasl.oauth import AbstractTokenProvider

from streamcpd.errors import InputError
from streamcpd.remote.endpoint import Endpoint
from streamcpd.service.kafka.failures import KafkaUnavailable

SECONDS_TO_ANSWER = 5.0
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
        trust = ssl.create_default_context(cafile=options.get("sasl_oauth_cafile"))
        login = quote_plus(options["sasl_oauth_client_id"]), quote_plus(options["sasl_oauth_client_secret"])
        url, headers = options["sasl_oauth_token_url"], {"Accept": "application/json"}
        self._endpoint = Endpoint("the token endpoint", url, "", headers, trust, login)
        self._endpoint.secrets.append(options["sasl_oauth_client_secret"])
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
        form = {"grant_type": "client_credentials"}
        form |= {name: value for name in ("scope", "audience") if (value := self._options.get(f"sasl_oauth_{name}"))}
        try:
            answer = self._endpoint.ask("", form, SECONDS_TO_ANSWER, form=True)
            if answer.status < 300:
                return msgspec.json.decode(answer.body, type=_Grant, strict=False)
        except InputError as error:
            raise KafkaUnavailable(str(error)) from None
        except msgspec.DecodeError as error:
            raise KafkaUnavailable(f"{self._endpoint} gives no token: {error}") from None
        message = f"{self._endpoint} answers {answer.status}"
        with suppress(msgspec.DecodeError):
            refusal = msgspec.json.decode(answer.body, type=_Refusal)
            message += f" ({answer.quoted(f'{refusal.error} {refusal.error_description}')})"
        passing = answer.status >= 500 or answer.status in (408, 429)
        raise (KafkaUnavailable if passing else SaslAuthenticationFailedError)(message)

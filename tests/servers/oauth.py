"""A token endpoint on loopback. Its tokens are signed JWTs, which a real broker checks against `jwks`."""

import base64
import json
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus


def openssl(*arguments, **options):
    return subprocess.run(["openssl", *arguments], check=True, capture_output=True, **options).stdout


def _encoded(data):
    data = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class TokenEndpoint(ThreadingHTTPServer):
    """`answer`, a status and a body, replaces its own. `forms` has the requests, and `tokens` what it has given out."""

    client, secret, audience = "worker", "s3cret: +&%/=", "kafka"

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self._key, self.jwks = folder / "signing.pem", folder / "jwks.json"
        openssl("genrsa", "-out", self._key, "2048")
        modulus = bytes.fromhex(openssl("rsa", "-in", self._key, "-noout", "-modulus").decode().partition("=")[2])
        self.jwks.write_text(json.dumps({"keys": [{"kty": "RSA", "kid": "1", "n": _encoded(modulus), "e": "AQAB"}]}))
        self.reset()

    def reset(self):
        self.lifetime, self.answer, self.forms, self.tokens = 3600, None, [], []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def grant(self, login, form):
        self.forms.append(form)
        if login != [self.client, self.secret] or form.get("grant_type") != "client_credentials":
            return 401, {"error": "invalid_client", "error_description": "Unknown client"}
        now = int(time.time())
        claims = {"sub": self.client, "aud": form.get("audience", "nobody"), "iat": now, "exp": now + 1 + self.lifetime}
        signed = f"{_encoded({'alg': 'RS256', 'kid': '1'})}.{_encoded(claims)}"
        signature = openssl("dgst", "-sha256", "-sign", self._key, input=signed.encode())
        self.tokens.append(f"{signed}.{_encoded(signature)}")
        return 200, {"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": self.lifetime}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        login = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic ")).decode().split(":")
        status, body = self.server.answer or self.server.grant([unquote_plus(part) for part in login], form)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *arguments):
        pass

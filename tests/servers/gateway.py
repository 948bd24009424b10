"""A proxy in front of a real server, as an ingress or a login would be, and a receiver for Alertmanager."""

import http.client
import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit


class Gateway:
    """Notes its `requests`. `rule(request)` gives (status, headers, text) to answer itself, or None to pass it on."""

    def __init__(self, upstream, rule=lambda request: None):
        self.upstream, self.rule, self.requests = upstream, rule, []
        gateway = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                parameters = parse_qs(urlsplit(self.path).query)
                request = SimpleNamespace(
                    method=self.command, path=self.path, parameters=parameters, headers=self.headers, body=body
                )
                gateway.requests.append(request)
                status, headers, text = gateway.rule(request) or gateway.forward(request)
                self.send_response_only(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(text.encode())

            do_POST = do_GET

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.address}"

    def forward(self, request):
        with closing(http.client.HTTPConnection(urlsplit(self.upstream).netloc, timeout=60)) as connection:
            try:
                headers = {"Content-Type": request.headers["Content-Type"]} if request.body else {}
                connection.request(request.method, request.path, request.body, headers)
                response = connection.getresponse()
            except OSError:
                return 502, {}, "Bad Gateway"
            return response.status, {"Content-Type": response.getheader("Content-Type", "")}, response.read().decode()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()


class Webhook(Gateway):
    def __init__(self):
        super().__init__(None, lambda request: (200, {}, ""))

    def notifications(self):
        return [json.loads(request.body) for request in list(self.requests)]

    def alerts(self, status=None):
        alerts = [alert for notification in self.notifications() for alert in notification["alerts"]]
        return [alert for alert in alerts if status in (None, alert["status"])]

"""A stand-in for the data services, on the loopback address."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        query = dict(parse_qsl(parts.query))
        self.server.requests.append((parts.path, query))
        with suppress(OSError):
            reply = self.server.answer(parts.path, query)
            if callable(reply):
                reply(self)
            else:
                self.reply(*reply if isinstance(reply, tuple) else (200, reply))

    def reply(self, status, body, headers=None):
        body = json.dumps(body) if isinstance(body, dict | list) else body
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Set the server's `answer(path, query)` to give a body, `(status, body, headers)`, or a handler."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.closing = [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()


def in_turn(*replies):
    """These replies one after another, and then the last for good."""
    left = list(replies)
    return lambda *_: left.pop(0) if len(left) > 1 else left[0]

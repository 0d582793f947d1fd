"""A webhook of the tests' own, on loopback."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "made-up-token"


class Webhook:
    """It answers with `status`, once `may_answer` is set, and keeps the messages that it accepts."""

    def __init__(self):
        self.status = 200
        self.messages = []
        self.requests = []
        self.may_answer = threading.Event()
        self.may_answer.set()
        webhook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                webhook.requests.append((self.path, dict(self.headers)))
                webhook.may_answer.wait()
                if webhook.status == 200:
                    webhook.messages.append(message)
                self.send_response(webhook.status)
                self.send_header("Location", "/elsewhere")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/hooks/{SECRET}"

    def told(self):
        return [(message["event"], message["run"], message["indices"]) for message in self.messages]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self._server.shutdown()
        self._server.server_close()

"""A webhook and a mail server of the tests' own, on loopback."""

import json
import socketserver
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "made-up-token"


class Webhook:
    """It answers with `status`, once `may_answer` is set, and keeps the messages that it accepts."""

    def __init__(self, host="127.0.0.1"):
        self.status = 200
        self.next_statuses = []
        """Each is given once, before `status`."""
        self.body = b""
        self.headers = {}
        self.refuses = None
        """A message with this text in it gets a 400."""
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
                status = webhook.next_statuses.pop() if webhook.next_statuses else webhook.status
                if webhook.refuses and webhook.refuses in json.dumps(message):
                    status = 400
                if status == 200:
                    webhook.messages.append(message)
                self.send_response(status)
                for name, value in {"Location": "/elsewhere", **webhook.headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(webhook.body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((host, 0), Handler)
        self.url = f"http://{host}:{self._server.server_port}/hooks/{SECRET}"

    def told(self):
        return [(message["event"], message["run"], message["indices"]) for message in self.messages]

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.may_answer.set()
        self._server.shutdown()
        self._server.server_close()


class MailServer(socketserver.ThreadingTCPServer):
    """As much of SMTP as one message needs. With a `refusal`, that is its answer to each."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Smtp)
        self.mails = []
        self.refusal = None
        addresses = "from=farm@example.org&to=desk@example.org"
        self.url = f"mailto://127.0.0.1:{self.server_address[1]}?mode=insecure&smtp=127.0.0.1&{addresses}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Smtp(socketserver.StreamRequestHandler):
    def handle(self):
        self._say("220 ready")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self._say("354 go on")
                mail = b"".join(iter(self.rfile.readline, b".\r\n"))
                if not self.server.refusal:
                    self.server.mails.append(message_from_bytes(mail, policy=policy.default))
                self._say(self.server.refusal or "250 taken")
            else:
                self._say("221 bye" if line.upper().startswith(b"QUIT") else "250 ok")

    def _say(self, line):
        self.wfile.write(f"{line}\r\n".encode())

"""The HTTP API on a loopback port, in a thread of the tests' own process."""

import socket
import threading
from contextlib import closing, contextmanager

import requests
import uvicorn

from indexfarm.api.service import Service
from indexfarm.http.server import create_app
from indexfarm.runtime.config import Config
from tests.support.command import wait_for


class Api:
    def __init__(self, port):
        self.port = port
        self.url = f"http://127.0.0.1:{port}"
        self.tokens = {}
        self.session = requests.Session()
        self.session.trust_env = False

    def ask(self, user, method, path, headers=None, **how):
        bearer = {"Authorization": f"Bearer {self.tokens.get(user, user)}"} if user else {}
        url = path if path.startswith(self.url) else self.url + path
        return self.session.request(method, url, headers=bearer | (headers or {}), timeout=120, **how)

    def get(self, user, path, headers=None, **params):
        return self.ask(user, "GET", path, headers, params=params)

    def post(self, user, path, **body):
        return self.ask(user, "POST", path, json=body)

    def upload(self, user, path, name, content, **fields):
        return self.ask(user, "POST", path, files={"file": (name, content)}, data=fields)

    def ended(self, started):
        """Follows the run of an answer with the status 202."""
        assert started.status_code == 202, started.text

        def result():
            run = self.get("auditor", started.headers["Location"]).json()
            return run["state"] != "running" and run

        return wait_for(result, "the run")


@contextmanager
def serving(home, **settings):
    with (
        closing(Service(Config.load(home=home, **settings), inline=True)) as service,
        socket.create_server(("127.0.0.1", 0)) as bound,
    ):
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = uvicorn.Server(uvicorn.Config(create_app(service), log_config=None))
        thread = threading.Thread(target=server.run, args=([bound],))
        thread.start()
        api = Api(bound.getsockname()[1])
        try:
            yield api
        finally:
            api.session.close()
            server.should_exit = True
            thread.join()

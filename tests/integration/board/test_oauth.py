"""OAuth against a provider of the tests' own, with Flower under a prefix behind a proxy, on loopback."""

import http.client
import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlencode, urlsplit

import requests

from tests.support import fund
from tests.support.cluster import Cluster
from tests.support.command import wait_for
from tests.support.valkey import free_port
from tests.support.web import request

PREFIX = "/ops/farm"


class Quiet(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def body(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def answer(self, status, headers=(), body=b""):
        self.send_response(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


class Provider(Quiet):
    """It believes the header X-Person. The address is also the code and the access token."""

    def do_GET(self):
        query = {name: values[0] for name, values in parse_qs(urlsplit(self.path).query).items()}
        if self.path.startswith("/v1/authorize"):
            back = urlencode({"code": self.headers["X-Person"], "state": query["state"]})
            self.answer(302, [("Location", f"{query['redirect_uri']}?{back}")])
        else:
            address = self.headers["Authorization"].removeprefix("Bearer ")
            self.answer(200, body=json.dumps({"email": address, "email_verified": True}).encode())

    def do_POST(self):
        self.answer(
            200, body=json.dumps({"access_token": parse_qs(self.body().decode())["code"][0]}).encode()
        )


class Proxy(Quiet):
    def do_GET(self):
        if not self.path.startswith(PREFIX):
            self.answer(404)
            return
        flower = http.client.HTTPConnection("127.0.0.1", self.server.flower_port, timeout=60)
        flower.request(self.command, self.path, self.body(), dict(self.headers))
        found = flower.getresponse()
        self.answer(found.status, found.getheaders(), found.read())
        flower.close()

    do_POST = do_GET


@contextmanager
def running(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever).start()
        try:
            yield server
        finally:
            server.shutdown()


def test_an_address_has_the_rights_of_its_user(tmp_path, valkey):
    with (
        running(Provider) as provider,
        running(Proxy) as proxy,
        Cluster(tmp_path, broker_url=valkey.url) as cluster,
        fund.publish(cluster.config.home) as farm,
    ):
        run = farm.correct(fund.nav("2024-03-05", 101.0), reason="Notice", hold=True).run
        farm.add_user("Eve@Farm.example", "approver")
        farm.add_user("fund@farm.example", "client", indices=["B"])
        scraper = farm.add_user("prometheus", "auditor")
        port = proxy.flower_port = free_port()
        settings = {
            "AUTH": ".*@farm.example",
            "AUTH_PROVIDER": "flower.views.auth.OktaLoginHandler",
            "OAUTH2_OKTA_BASE_URL": provider.url,
            "OAUTH2_KEY": "made-up",
            "OAUTH2_SECRET": "made-up",
            "OAUTH2_REDIRECT_URI": f"{proxy.url}{PREFIX}/login",
            "URL_PREFIX": PREFIX[1:],
        }
        cluster.start(
            "flower", f"--port={port}", **{f"FLOWER_{name}": text for name, text in settings.items()}
        )
        wait_for(lambda: request(port, f"{PREFIX}/healthcheck"), "Flower")
        page = f"{proxy.url}{PREFIX}/runs/{run}"

        def browser(address):
            session = requests.Session()
            session.trust_env = False
            session.headers["X-Person"] = address
            assert session.get(page).url == proxy.url + PREFIX  # Where Flower ends every login.
            return session

        assert browser("fund@farm.example").get(page).status_code == 403
        assert "is no user" in browser("new@farm.example").get(page).text
        eve = browser("eve@farm.example")
        shown = eve.get(page)
        assert (shown.status_code, shown.url) == (200, page)
        for address in re.findall(r'(?:<link [^>]*href|src)="(/[^"]*)"', shown.text):
            assert eve.get(proxy.url + address).ok, address
        form = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', shown.text))
        assert eve.post(page, form | {"action": "approve", "reason": "Checked"}).url == page
        assert cluster.sql("SELECT action, user FROM audit_event") == [("approve", "Eve@Farm.example")]
        farm.remove_user("eve@farm.example")
        assert eve.get(page).status_code == 403

        assert request(port, f"{PREFIX}/metrics").status == 302
        assert "indexfarm_up" in request(port, f"{PREFIX}/metrics", Authorization=f"Bearer {scraper}").text

"""An S3 server of the tests' own: moto on loopback, which can be told to deny requests."""

import logging
import threading
import urllib.request

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Response

CREDENTIALS = {
    "AWS_ACCESS_KEY_ID": "made-up",
    "AWS_SECRET_ACCESS_KEY": "made-up-secret",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}


class S3:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.refuses_writes = False
        self.refused = 0
        self.denied = set()
        """Permissions that the role lacks, such as "ListBucket"."""
        self.denied_keys = None
        """No key with this text in it may be written."""
        self.has_conditional_writes = True
        self.headers = []
        """Of each write."""
        self.hides_missing_keys = False
        """As S3 does when the role may list only some prefixes."""
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def new_bucket(self, name):
        """Returns the URL of a store in it."""
        self.refuses_writes = False  # A test that failed may have left it so.
        request = urllib.request.Request(f"{self.endpoint}/{name}", method="PUT")
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()
        return f"s3://{name}/farm?endpoint_url={self.endpoint}"

    def stop(self):
        self._server.shutdown()

    def _answer(self, request, respond):
        if request["REQUEST_METHOD"] == "POST" and request["PATH_INFO"] == "/":  # As STS.
            return _deny(request, respond, "The trust policy says no", wrapper="ErrorResponse")
        permission = f"{request['REQUEST_METHOD'].title()}Object"
        if "list-type" in request["QUERY_STRING"]:
            permission = "ListBucket"
        if self.refuses_writes and permission == "PutObject":
            self.refused += 1
            return _deny(request, respond, "Writes are refused")
        if permission in self.denied:
            return _deny(request, respond)
        if permission == "PutObject":
            self.headers.append({name for name in request if name.startswith("HTTP_")})
            if self.denied_keys and self.denied_keys in request["PATH_INFO"]:
                return _deny(request, respond)
            if "HTTP_IF_NONE_MATCH" in request and not self.has_conditional_writes:
                return _deny(request, respond, "No such header", "501 Not Implemented", "NotImplemented")
        answer = Response.from_app(self._moto, request, buffered=True)
        hides = self.hides_missing_keys or "ListBucket" in self.denied
        if hides and b"NoSuchKey" in answer.data and answer.status_code == 404:
            return _deny(request, respond)
        return answer(request, respond)


def _deny(
    request, respond, message="Access Denied", status="403 Forbidden", code="AccessDenied", wrapper=None
):
    request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
    respond(status, [("Content-Type", "application/xml")])
    error = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
    return [(f"<{wrapper}>{error}</{wrapper}>" if wrapper else error).encode()]

"""Requests to a server of the tests' own on loopback."""

import base64
import http.client

from prometheus_client.parser import text_string_to_metric_families


def request(port, path, *, login=None, method="GET", body=None, **headers):
    """The response, with its body as `text`. None if nothing listens."""
    if login:
        headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    except ConnectionError:
        return None
    finally:
        connection.close()


def metrics(port, login=None):
    """Values by name, followed by the labels' values if there are any."""
    families = text_string_to_metric_families(request(port, "/metrics", login=login).text)
    return {" ".join([s.name, *s.labels.values()]): s.value for family in families for s in family.samples}

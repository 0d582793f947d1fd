"""Every route with every role, and what a client is never given."""

import http.client

import pandas as pd
import pytest

from tests.support import equities, fund

ROLES = ["client", "auditor", "operator", "approver"]
FILE = {"files": {"file": ("series.csv", "date,id,value\n2024-03-08,OTHER,1\n")}}
FILE |= {"data": {"reason": "Tried", "dry_run": "true"}}
REASON = {"json": {"reason": "Tried"}}
OVERRIDE = {"id": "FUND_A", "price": 100, "from": "2024-03-08", "until": "2024-03-08"}
ROUTES = {
    # The least role, and the status with it.
    "GET /v1/indices": ("client", 200, {}),
    "GET /v1/indices/{id}": ("client", 200, {}),
    "GET /v1/indices/{id}/levels": ("client", 200, {}),
    "GET /v1/indices/{id}/analytics": ("client", 200, {}),
    "GET /v1/indices/{id}/constituents": ("client", 200, {}),
    "GET /v1/indices/{id}/explain": ("client", 200, {}),
    "GET /v1/indices/{id}/rebalance": ("client", 200, {}),
    "GET /v1/indices/{id}/restatements": ("client", 200, {}),
    "GET /v1/audit": ("auditor", 200, {}),
    "GET /v1/runs": ("auditor", 200, {}),
    "GET /v1/runs/{number}": ("auditor", 200, {}),
    "POST /v1/loads": ("operator", 200, FILE),
    "POST /v1/corrections": ("operator", 202, FILE),
    "GET /v1/overrides": ("auditor", 200, {}),
    "POST /v1/overrides": ("operator", 202, {"json": OVERRIDE | {"reason": "Tried", "dry_run": True}}),
    "POST /v1/runs": ("operator", 202, {"json": {"dry_run": True}}),
    "POST /v1/indices/{id}/announce": ("operator", 422, REASON),
    "POST /v1/runs/{number}/cancel": ("operator", 409, REASON),
    "POST /v1/runs/{number}/approve": ("approver", 409, REASON),
    "POST /v1/runs/{number}/reject": ("approver", 409, REASON),
}


def test_every_route_with_every_role(api):
    paths = api.get(None, "/openapi.json").json()["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(ROUTES)
    for route, (least, status, body) in ROUTES.items():
        method, path = route.format(id="A", number=1).split()
        expected = {None: 401, "ifm_made-up": 401}
        expected |= {role: status if ROLES.index(role) >= ROLES.index(least) else 403 for role in ROLES}
        assert {user: api.ask(user, method, path, **body).status_code for user in expected} == expected, route


def test_to_a_client_the_index_of_another_is_as_one_that_does_not_exist(api):
    assert [index["id"] for index in api.get("client", "/v1/indices").json()] == ["A", "ON_A"]
    assert "definition" not in api.get("client", "/v1/indices/a").json()
    assert api.get("auditor", "/v1/indices/b").json()["definition"]["method"] == "risk_control"
    for route in (route for route in ROUTES if route.startswith("GET /v1/indices/")):
        answers = {id: api.get("client", route.split()[1].format(id=id)) for id in ("B", "BB", "SOLWABIG")}
        said = {(answer.status_code, answer.text.replace(id, "")) for id, answer in answers.items()}
        assert said == {(404, '{"detail":"There is no index \'\' among yours."}')}, route


@pytest.mark.usefixtures("database_url")
def test_a_client_is_given_nothing_that_is_held(api, farm):
    def seen(**query):
        paths = ("", "/levels", "/analytics", "/constituents", "/explain")
        return [api.get("client", f"/v1/indices/A{path}", **query if path else {}).text for path in paths]

    before = seen()
    farm.load(fund.rows(fund.navs(), "2024-03-11", "2024-03-11"))
    close = farm.run(hold=True)
    correction = farm.correct(fund.nav("2024-03-05", 101.0), reason="Not yet", hold=True)
    assert (close.state, correction.state) == ("held", "held")
    assert seen() == seen(as_of=correction.run) == before
    for path in ("constituents", "explain"):
        assert api.get("client", f"/v1/indices/A/{path}", date="2024-03-11").status_code == 404
    assert api.get("client", "/v1/indices/A/restatements").json() == []
    (held,) = api.get("auditor", "/v1/indices/A/restatements").json()
    level = round(1000 * 101 / fund.navs().at["2024-02-01", "FUND_A"], 2)
    assert (held["state"], held["date"], held["new_level"]) == ("held", "2024-03-05", level)


def test_a_client_gets_a_rebalance_only_once_it_is_announced(api, farm):
    shares = [equities.share("OLD_1"), equities.share("OLD_2"), equities.share("NEW", date="2024-02-12")]
    closes = pd.DataFrame([row for share in shares for row in equities.closes(share["id"])])
    farm.load({"equities": pd.DataFrame(shares), "equity_prices": closes[closes["date"] <= "2024-02-27"]})
    rules = equities.definition("schedule = { months = [2], selection_lag = 5 }")
    farm.define(toml=rules.replace("2024-01-31", "2024-02-08"))
    farm.run("E")
    farm.screen("E", "2024-02")
    farm.change_user("client", indices=["E"])

    def members(user, **query):
        rows = api.get(user, "/v1/indices/E/rebalance", **query).json()
        return {(row["id"], row["state"], round(row["weight"], 4)) for row in rows}

    ids = ("NEW", "OLD_1", "OLD_2")
    assert members("client") == members("client", date="2024-02-29") == set()
    assert members("client", month="2024-02") == {(id, "published", 0.5) for id in ids[1:]}
    assert members("auditor") == {(id, "screened", 0.3333) for id in ids}
    assert (
        api.post("operator", "/v1/indices/E/announce", month="2024-02").json()["rebalance_day"]
        == "2024-02-29"
    )
    assert members("client") == {(id, "announced", 0.3333) for id in ids}


@pytest.mark.usefixtures("database_url")
def test_a_change_of_a_user_counts_from_the_next_request(api, farm):
    assert api.get("operator", "/v1/runs/1").status_code == 200
    farm.change_user("OPERATOR", role="client")
    assert api.get("operator", "/v1/runs/1").status_code == 403
    new = farm.replace_token("operator")
    assert [api.get(user, "/v1/indices").status_code for user in ("operator", new)] == [401, 200]
    farm.remove_user("operator")
    assert api.get(new, "/v1/indices").status_code == 401


@pytest.mark.parametrize("api", [{"api_requests_a_minute": 3}], indirect=True)
def test_a_token_over_its_rate_is_refused_and_no_other(api):
    answers = [api.get("auditor", "/v1/runs/1") for _ in range(4)]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 429]
    assert 1 <= int(answers[-1].headers["Retry-After"]) <= 60
    assert api.get("operator", "/v1/runs/1").status_code == 200


@pytest.mark.parametrize("api", [{"upload_megabytes": 0.5}], indirect=True)
def test_an_upload_is_refused_before_its_body_is_sent(api):
    def status(user):
        connection = http.client.HTTPConnection("127.0.0.1", api.port, timeout=60)
        headers = {"Content-Type": "multipart/form-data; boundary=b", "Content-Length": str(10**10)}
        connection.request(
            "POST", "/v1/loads", None, headers | {"Authorization": f"Bearer {api.tokens.get(user)}"}
        )
        with connection.getresponse() as answer:
            return answer.status

    assert [status(user) for user in (None, "client", "operator")] == [401, 403, 413]
    head = b'--b\r\nContent-Disposition: form-data; name="file"; filename="series.csv"\r\n\r\n'
    of_unstated_length = iter([head, *[b"0" * 2**16] * 9])
    kind = {"Content-Type": "multipart/form-data; boundary=b"}
    answer = api.ask("operator", "POST", "/v1/loads", kind, data=of_unstated_length)
    assert answer.status_code == 413 and "0.5 MB" in answer.text

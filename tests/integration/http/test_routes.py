"""What the routes give and do."""

import re

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.support import fund

CSV = {"Accept": "text/csv"}
LEVELS = "/v1/indices/A/levels"


def levels_of(rows):
    return {row["date"]: row["level"] for row in rows}


def test_levels_come_whole_in_pages_and_as_csv(api, farm):
    expected = fund.expected(fund.navs(), fund.PUBLISHED)
    pages = [api.get("client", LEVELS, limit=10)]
    while "next" in pages[-1].links:
        pages.append(api.get("client", pages[-1].links["next"]["url"]))
    assert [len(page.json()) for page in pages] == [10, 10, 7]
    assert levels_of(row for page in pages for row in page.json()) == expected
    first_day = api.get("client", LEVELS, CSV, **{"from": "2024-01-01", "to": "2024-02-01"})
    assert first_day.text == "index,date,level,unrounded,origin\nA,2024-02-01,1000.00,1000,calculated\n"
    farm.correct(fund.nav("2024-02-02", 101.0), reason="Between two pages")
    assert api.get("client", pages[0].links["next"]["url"]).status_code == 409
    assert levels_of(api.get("client", LEVELS, as_of=1).json()) == expected


def test_constituents_are_those_delivered_and_the_etag_follows_the_revision(api, farm, tmp_path):
    def ask(day, known=None):
        headers = CSV | ({"If-None-Match": known.headers["ETag"]} if known else {})
        return api.get("client", "/v1/indices/A/constituents", headers, date=day)

    earlier, moved = ask("2024-02-20"), ask("2024-03-05")
    assert ask("2024-03-05", moved).status_code == 304
    farm.correct(fund.nav("2024-03-05", 101.0), reason="The fund's notice")
    assert ask("2024-02-20", earlier).status_code == 304
    now = ask("2024-03-05", moved)
    assert (now.status_code, moved.headers["X-Revision"], now.headers["X-Revision"]) == (200, "1", "2")
    farm.deliver("A", date="2024-03-05", out=tmp_path / "day")
    assert now.text == (tmp_path / "day" / "close.csv").read_text()
    explained = api.get("client", "/v1/indices/A/explain", date="2024-03-05").json()
    assert explained["day_return"] == pytest.approx(101 / fund.navs().at["2024-03-04", "FUND_A"] - 1)
    assert sum(part["contribution"] for part in explained["contributions"]) == pytest.approx(
        explained["day_return"]
    )


def test_a_second_vendors_file_and_an_override(api, farm):
    other = ("series.csv", "date,id,value\n2024-03-05,FUND_A,101\n")
    (warning,) = api.upload("operator", "/v1/loads", *other, source="B").json()["warnings"]
    assert "No index reads the source 'B'" in warning
    asked = {"id": "FUND_A", "price": 99, "from": "2024-03-08", "until": "2024-03-12", "reason": "Halted"}
    assert api.post("operator", "/v1/overrides", **asked | {"id": "FUND_C"}).status_code == 422
    assert api.ended(api.post("operator", "/v1/overrides", **asked))["state"] == "published"
    navs = fund.navs()
    navs.at["2024-03-08", "FUND_A"] = 99.0
    assert levels_of(api.get("client", LEVELS).json()) == fund.expected(navs, "2024-03-08")
    (listed,) = api.get("auditor", "/v1/overrides").json()
    assert listed.items() >= (asked | {"status": "in force", "user": "operator"}).items()


@pytest.mark.usefixtures("database_url")
def test_a_day_of_loading_closing_correcting_and_approving(api, farm):
    navs = fund.navs()
    day = fund.rows(navs, "2024-03-11", "2024-03-11")["series"].to_csv(index=False)
    loaded = api.upload("operator", "/v1/loads", "desk/navs.csv", day, table="series", reason="Monday's")
    assert loaded.json()["files"][0]["name"] == "navs.csv"
    assert api.ended(api.ask("operator", "POST", "/v1/runs"))["state"] == "published"

    farm.policy(second_approver=True, reason="Four eyes")
    navs.at["2024-03-05", "FUND_A"] = 101.0
    fix = ("series.csv", "date,id,value\n2024-03-05,FUND_A,101\n")
    refused = api.upload("operator", "/v1/loads", *fix)
    assert refused.status_code == 422 and "series.csv" in refused.text and "/series.csv" not in refused.text
    held = api.ended(api.upload("approver", "/v1/corrections", *fix, reason="<b>Notice</b>"))
    path = f"/v1/runs/{held['run']}/approve"
    assert (held["state"], held["user"]) == ("held", "approver")
    assert "second approver" in api.post("approver", path, reason="My own").text
    other = farm.add_user("Bo", "approver")
    assert api.post(other, path, reason=" ").status_code == 422
    seen = api.post(other, path, dry_run=True).json()["decision"]["token"]
    assert api.post(other, path, reason="Checked", seen=seen).json()["state"] == "published"

    assert levels_of(api.get("client", LEVELS).json()) == fund.expected(navs, "2024-03-11")
    (notice,) = api.get("client", "/v1/indices/A/restatements").json()
    assert (notice["date"], notice["reason"], notice["state"]) == ("2024-03-05", "<b>Notice</b>", "published")
    trail = {(row["user"], row["action"], row["reason"]) for row in api.get("auditor", "/v1/audit").json()}
    assert {("operator", "load", "Monday's"), ("Bo", "approve", "Checked")} <= trail


def test_mistakes_are_said_plainly(api):
    for path, status, words in [
        (f"{LEVELS}?from=01/02/2024", 422, "YYYY-MM-DD"),
        (f"{LEVELS}?start=2024-02-01", 422, "start"),
        (f"{LEVELS}?from=2024-03-01&to=2024-02-01", 422, "after its end"),
        (f"{LEVELS}?as_of=soon", 422, "neither a run"),
        ("/v1/indices/A/constituents?date=2024-03-02", 404, "2024-03-01"),
        ("/v1/indices/ON_B/levels", 404, "Did you mean 'ON_A'"),
        ("/v1/runs/99", 404, "no run 99"),
    ]:
        answer = api.get("auditor", path)
        assert answer.status_code == status and words in answer.json()["detail"], path
    assert "plain name" in api.upload("operator", "/v1/loads", "..", "date").text


def test_the_docs_need_no_token_and_no_other_host(api):
    addresses = re.findall(r'(?:src|href)="([^"]*)"', api.get(None, "/docs").text)
    assert len(addresses) >= 2
    assert all(address.startswith("/") and api.get(None, address).ok for address in addresses)


def test_schemathesis_finds_no_answer_outside_the_specification(api):
    schema = schemathesis.openapi.from_dict(api.get(None, "/openapi.json").json())
    bearer = {"Authorization": f"Bearer {api.tokens['approver']}"}
    held_to = [
        not_a_server_error,
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]
    quick = settings(
        max_examples=6,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    for found in schema.get_all_operations():

        @quick
        @given(found.ok().as_strategy())
        def holds(case):
            case.call_and_validate(api.url, api.session, bearer, held_to)
            # Few made-up names would get past a 404.
            if case.path_parameters:
                case.path_parameters = {name: "A" if name == "id" else 1 for name in case.path_parameters}
                case.call_and_validate(api.url, api.session, bearer, held_to)

        holds()

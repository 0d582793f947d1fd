"""The generated lists of the reference."""

import re

import pytest
import typer

from indexfarm.cli.app import app
from tests.support.manual import DOCS
from tools.reference.pages import generated, stale_pages

PLACE = "<!-- make reference: colours -->\n{}<!-- end -->\n"


@pytest.fixture(scope="module")
def lists():
    return generated()


def test_the_reference_is_up_to_date(lists):
    stale = [page.name for page in stale_pages(DOCS, lists)]
    assert stale == [], "Run `make reference`, and commit the pages."


def test_every_command_is_there(lists):
    assert set(typer.main.get_command(app).commands) <= set(re.findall(r"^### (.+)", lists["commands"], re.M))


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("commands", "    indexfarm restate INDEX... --reason TEXT"),
        ("keys of every index", "| `base_level` | number, above 0 | `1000` |"),
        ("keys of every index", "| `currency` | currency | required |"),
        ("keys of every index", "| `base_date` | date | `start_date` |"),
        ("keys of each method", "| `trend.long_window` | whole number, 2 to 5,000 | `126` |"),
        ("keys of each method", "| `funding.NAME.id` | text | required |"),
        ("keys of each method", "| `rules[].in` | list: value | none |"),
        ("table bond_prices", "| `ask` | no | per 100 of face, above 0 |"),
        ("settings", "| `INDEXFARM_FLOWER_PORT` | `5555` |"),
        ("measures", "| `yield` | Market value | -10 and 100 |"),
        ("presets", "| `UK_GILT` |"),
        ("checks that are weighed", "| `power_of_ten` | A move"),
    ],
)
def test_a_line_says_what_the_code_declares(lists, name, start):
    assert any(line.startswith(start) for line in lists[name].splitlines())


def test_help_writes_arguments_as_the_reference_does(capsys):
    with pytest.raises(SystemExit):
        app(["screen", "--help"], prog_name="indexfarm")
    printed = capsys.readouterr().out
    assert printed.startswith("Usage: indexfarm screen [OPTIONS] INDEX...\n")
    assert "\n  INDEX...  Tickers or ISINs.\n" in printed and "--month YYYY-MM" in printed


def test_only_the_list_in_a_stale_page_is_rewritten_even_after_a_merge_conflict(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("Before\n" + PLACE.format("<<<<<<< HEAD\nblue\n") + "After\n")
    renewed = stale_pages(tmp_path, {"colours": "red"})
    assert renewed == {page: "Before\n" + PLACE.format("\nred\n\n") + "After\n"}
    page.write_text(renewed[page])
    assert stale_pages(tmp_path, {"colours": "red"}) == {}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Nothing\n", "No page has a place for 'colours'"),
        (PLACE.format("").replace("colours", "color"), "a place for 'color', which the code does not give"),
        (PLACE.format("Prose\n<!-- make reference: colours -->\n"), "no <!-- end --> after 'colours'"),
    ],
)
def test_lists_and_places_must_match(tmp_path, text, message):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(SystemExit, match=message):
        stale_pages(tmp_path, {"colours": "red"})

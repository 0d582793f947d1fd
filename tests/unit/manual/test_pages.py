"""Holds what is written by hand in the manual against the code."""

import inspect
import re
import shlex
from datetime import date

import pytest
import typer

from indexfarm import Farm
from indexfarm.catalog.definitions import MAX_DEFINITION_BYTES, Catalog
from indexfarm.catalog.families import definitions_in
from indexfarm.catalog.inheritance import MAX_EXTENDS_DEPTH
from indexfarm.cli.app import app
from indexfarm.models.lifecycle import RunState, may_move
from tests.support.manual import DOCS, FENCED, PAGES, blocks, code_in, section, table_rows
from tests.support.shared import ROOT

COMMANDS = typer.main.get_command(app).commands


def test_the_make_targets_in_the_manual_exist():
    targets = set(re.findall(r"^([a-z]+):", (ROOT / "Makefile").read_text(), re.M))
    named = {
        target
        for page in PAGES
        for code in [*(code for code, _ in blocks(page, "sh")), *code_in(FENCED.sub("", page.read_text()))]
        for target in re.findall(r"(?:^|&& )make ([a-z]+)", code, re.M)
    }
    assert {"check", "test"} <= named <= targets


def options_of(command):
    if hasattr(command, "commands"):
        return set().union(*map(options_of, command.commands.values()))
    return {name for parameter in command.params for name in parameter.opts if name.startswith("--")}


def with_code_indented(page):
    return FENCED.sub(lambda block: re.sub(r"^(\$ )?", "    ", block[2], flags=re.M), page.read_text())


def test_every_command_line_in_the_manual_has_a_real_command_and_options():
    lines = [
        (page.name, shlex.split(line.rstrip("\\"), comments=True))
        for page in PAGES
        for line in re.findall(r"(?:^ {4,}|`)indexfarm ([a-z][^`|&;\n]*)", with_code_indented(page), re.M)
        if line.count('"') % 2 == line.count("'") % 2 == 0
    ]
    assert len(lines) > 30
    wrong = [
        (page, name, *words)
        for page, (name, *words) in lines
        if name not in COMMANDS
        or {w.partition("=")[0] for w in words if w.startswith("--")}
        - options_of(COMMANDS[name])
        - {"--help"}
    ]
    assert wrong == []


def test_the_python_page_lists_every_method_with_its_parameters():
    listed = {
        call for row in table_rows(section(DOCS / "how-to/python.md", "Farm")) for call in code_in(row[0])
    }
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    actual = set()
    for name, method in inspect.getmembers(Farm, inspect.isfunction):
        if not name.startswith("_"):
            _, *parameters = inspect.signature(method).parameters.values()
            actual.add(f"{name}({', '.join(stars.get(p.kind, '') + p.name for p in parameters)})")
    assert listed == actual


def test_the_definitions_pages_examples_mean_what_it_says():
    texts = [code for code, _ in blocks(DOCS / "reference/definitions.md", "toml")]
    catalog = Catalog.of({id: own for text in texts for id, own in definitions_in(text, "The manual")})
    assert catalog["MY_STRICTER"].rules_on(date(2024, 4, 30)).rating.minimum == "A-"
    assert catalog["HALF_HEDGED"].selection_lag == 1
    assert sum(keys.get("member_of") == "WAB" for keys in catalog.resolved.values()) == 20
    assert str(catalog["MY_GLOBAL"].base_day) == "2024-01-31"
    assert (catalog["SOLWABIG"].restatement_window_days, catalog["SOLWABIG"].isin) == (30, "DE000SL0BTE4")
    assert catalog["SOLWABEU"].restatement_window_days is None


def test_the_three_main_jobs_take_under_5000_words():
    path = re.findall(
        r"^\d\. \[.*?\]\((.*?)\)", section(DOCS / "index.md", "Learn the three main jobs"), re.M
    )
    assert len(path) == 5 and sum(len((DOCS / page).read_text().split()) for page in path) < 5000


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", FENCED.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        leaves_the_site = page.is_relative_to(DOCS) and not target.resolve().is_relative_to(DOCS)
        if leaves_the_site or not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_diagram_of_a_runs_states_has_exactly_the_allowed_moves():
    drawn = set(
        re.findall(r"^ +(\w+) --> (\w+)", section(DOCS / "internals/architecture.md", "Its states"), re.M)
    )
    assert drawn == {(state, target) for state in RunState for target in RunState if may_move(state, target)}


def test_the_definitions_page_gives_the_limits_of_a_file():
    page = (DOCS / "reference/definitions.md").read_text()
    assert f"{MAX_DEFINITION_BYTES:,} bytes" in page
    assert f"{MAX_EXTENDS_DEPTH} parents deep" in page

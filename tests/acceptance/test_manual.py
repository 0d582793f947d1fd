"""Runs what the manual tells a reader to run, and holds its lists against the code."""

import inspect
import os
import pty
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from datetime import date
from pathlib import Path

import pytest
import typer

from indexfarm import Farm, RunResult
from indexfarm.catalog.definitions import MAX_DEFINITION_BYTES, Catalog
from indexfarm.catalog.families import definitions_in
from indexfarm.catalog.inheritance import MAX_EXTENDS_DEPTH
from indexfarm.cli.app import app
from indexfarm.methods.definition import IndexDefinition
from indexfarm.models.lifecycle import RunState, may_move
from tests.support.command import Command
from tests.support.shared import ROOT

DOCS = ROOT / "docs"
README = ROOT / "README.md"
PAGES = [README, ROOT / "examples" / "README.md", *sorted(DOCS.rglob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
END_OF_BLOCK = "=== end of block ==="


def blocks(page, language):
    """Each block of that language, with the output that a `text` block right after it shows."""
    found = [*FENCED.findall(page.read_text()), ("", "")]
    return [
        (code, found[place + 1][1] if found[place + 1][0] == "text" else "")
        for place, (kind, code) in enumerate(found)
        if kind == language
    ]


def section(page, heading):
    return re.split(r"\n#+ ", page.read_text().partition(f"# {heading}\n")[2])[0]


def table_rows(text):
    """The cells of the rows that start with code."""
    return [
        [cell.strip() for cell in line.split("|")[1:-1]]
        for line in text.splitlines()
        if line.startswith("| `")
    ]


def code_in(text):
    return re.findall(r"`([^`]+)`", text)


def on_a_terminal(command, folder, **variables):
    """All that a reader would see."""
    environment = Command(None).environment | variables
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    environment["COLUMNS"] = "100"
    environment["TERM"] = "dumb"  # No progress bar to redraw.
    ours, theirs = pty.openpty()
    seen = b""
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs
    ) as process:
        os.close(theirs)
        with suppress(OSError):  # How Linux ends a terminal's output.
            while chunk := os.read(ours, 65536):
                seen += chunk
    os.close(ours)
    output = seen.decode().replace("\r\n", "\n")
    assert process.returncode == 0, output
    return output


def shows(output, shown):
    """Whether the shown lines follow each other in the output. `...` stands for any text, or any lines."""
    lines = [
        r"(?:.*\n)*?" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r" *\n"
        for line in shown.splitlines()
    ]
    return re.search("^" + "".join(lines), output, re.M) is not None


def assert_outputs(examples, output):
    assert any(shown for _, shown in examples)
    for (code, shown), printed in zip(examples, output.split(f"{END_OF_BLOCK}\n")[:-1], strict=True):
        assert shows(printed, shown), f"{code}printed:\n{printed}"


def test_a_wrong_figure_in_a_shown_output_is_caught():
    assert shows("a 1\nb 2\nc 3\n", "a ...\n...\nc 3\n")
    assert not shows("a 1\nb 2\nc 30\n", "a ...\n...\nc 3\n")
    assert not shows("a 1\nb 2\nc 3\n", "a 1\nc 3\n")


def test_the_tutorial_prints_what_it_shows(tmp_path):
    examples = blocks(DOCS / "start/tutorial.md", "sh")
    script = "".join(f"{code}echo '{END_OF_BLOCK}'\n" for code, _ in examples)
    assert_outputs(examples, on_a_terminal(["sh", "-ec", script], ROOT, HOME=str(tmp_path)))
    folder = tmp_path / "first-index"
    assert "Euro corporate bonds" in (folder / "eur_credit.html").read_text()
    assert blocks(DOCS / "start/tutorial.md", "toml")[0][0] == (folder / "eur_credit.toml").read_text()


def test_the_page_on_a_month_prints_what_it_shows(tmp_path):
    examples = blocks(DOCS / "start/month.md", "sh")
    script = "".join(f"{code}echo '{END_OF_BLOCK}'\n" for code, _ in examples)
    assert_outputs(examples, on_a_terminal(["sh", "-ec", script], ROOT, HOME=str(tmp_path)))


def test_the_python_page_prints_what_it_shows(tmp_path):
    examples = blocks(DOCS / "how-to/python.md", "python")
    script = "".join(f"{code}print('{END_OF_BLOCK}')\n" for code, _ in examples)
    assert_outputs(examples, on_a_terminal([sys.executable, "-c", script], tmp_path))


def test_the_readmes_commands_work_in_an_empty_folder(tmp_path):
    scripts = [code for code, _ in blocks(README, "sh") if code.startswith("indexfarm ")]
    assert scripts, "The README has no sh block that starts with an indexfarm command."
    output = on_a_terminal(["sh", "-ec", scripts[0]], tmp_path)
    assert "Traceback" not in output
    assert "bond_prices: 1 changed" in output and "Would restate SOLWABIG: 1 day" in output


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
    return {name for parameter in command.params for name in parameter.opts if name.startswith("--")}


def test_the_reference_lists_every_command_with_its_arguments_and_options():
    page = (DOCS / "reference/commands.md").read_text()
    reading = code_in(re.search(r"\*Reading options\* are (.*)", page)[1])
    listed = {
        code_in(row[0])[0]: {*code_in(row[1]), *(reading if "Reading options" in row[1] else ())}
        for row in table_rows(page)
        if len(row) == 3
    }
    actual = {}
    for name, command in COMMANDS.items():
        arguments = [p.metavar for p in command.params if p.param_type_name == "argument"]
        actual[" ".join([name, *arguments])] = options_of(command)
    assert listed == actual


def test_every_command_line_in_the_manual_has_a_real_command_and_options():
    lines = [
        (page.name, shlex.split(line.rstrip("\\"), comments=True))
        for page in PAGES
        for line in re.findall(r"(?:^ *|`)indexfarm ([a-z][^`|&;\n]*)", page.read_text(), re.M)
        if line.count('"') % 2 == line.count("'") % 2 == 0 and not line.rstrip().endswith((".", ",", ":"))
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


def test_the_reference_lists_the_keys_of_a_runs_result():
    rows = table_rows(section(DOCS / "reference/commands.md", "A run's result"))
    assert {key for row in rows for key in code_in(row[0])} == {field.name for field in fields(RunResult)}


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


def test_the_definitions_page_has_the_common_keys_the_limits_and_the_shipped_indices():
    page = DOCS / "reference/definitions.md"
    rows = [row for row in table_rows(section(page, "Keys of every index")) if len(row) == 3]
    assert {key for row in rows for key in code_in(row[0])} == {
        *IndexDefinition.model_fields,
        "unset",
        "changes",
        "bucket",
        "member_of",
    }
    assert f"{MAX_DEFINITION_BYTES:,} bytes" in page.read_text()
    assert f"{MAX_EXTENDS_DEPTH} parents deep" in page.read_text()
    listed = {row[0].strip("`"): row[2:] for row in table_rows(section(page, "Shipped indices"))}
    assert listed == {
        i.id: [i.method, i.currency, str(i.start_date), str(i.base_day), f"{i.base_level:g}"]
        for i in Catalog.of({})
    }


def test_the_definitions_pages_examples_mean_what_it_says():
    texts = [code for code, _ in blocks(DOCS / "reference/definitions.md", "toml")]
    catalog = Catalog.of({id: own for text in texts for id, own in definitions_in(text, "The manual")})
    assert catalog["MY_STRICTER"].rules_on(date(2024, 4, 30)).rating.minimum == "A-"
    assert catalog["HALF_HEDGED"].selection_lag == 1
    assert sum(keys.get("member_of") == "WAB" for keys in catalog.resolved.values()) == 20
    assert str(catalog["MY_GLOBAL"].base_day) == "2024-01-31"
    assert (catalog["SOLWABIG"].restatement_window_days, catalog["SOLWABIG"].isin) == (30, "DE000SL0BTE4")
    assert catalog["SOLWABEU"].restatement_window_days is None


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?![a-z]+:)([^)\s]+)\)", FENCED.sub("", page.read_text())):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_diagram_of_a_runs_states_has_exactly_the_allowed_moves():
    drawn = set(
        re.findall(r"^ +(\w+) --> (\w+)", section(DOCS / "internals/architecture.md", "Its states"), re.M)
    )
    assert drawn == {(state, target) for state in RunState for target in RunState if may_move(state, target)}

"""Runs what the manual tells a reader to run."""

import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.manual import DOCS, README, blocks
from tests.support.reader import Reader, readers_environment
from tests.support.shared import ROOT

END_OF_BLOCK = "=== end of block ==="
TUTORIAL = DOCS / "start/tutorial.md"
TESTED_APART = (TUTORIAL, DOCS / "how-to/own_indices.md")
WALKS = [README] + [
    page
    for folder in ("start", "how-to")
    for page in sorted((DOCS / folder).glob("*.md"))
    if blocks(page, "sh") and page not in TESTED_APART
]


def on_a_terminal(command, folder, **variables):
    """All that a reader would see."""
    environment = readers_environment(**variables)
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


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The folder that the tutorial leaves, and what it has printed. It runs in a real shell, on workers."""
    home = tmp_path_factory.mktemp("tutorial")
    script = "".join(f"{code}echo '{END_OF_BLOCK}'\n" for code, _ in blocks(TUTORIAL, "sh"))
    return home / "first-index", on_a_terminal(["sh", "-ec", script], ROOT, HOME=str(home))


def test_the_tutorial_prints_what_it_shows(tutorial):
    folder, output = tutorial
    assert_outputs(blocks(TUTORIAL, "sh"), output)
    assert "Euro corporate bonds" in (folder / "eur_credit.html").read_text()
    assert blocks(TUTORIAL, "toml")[0][0] == (folder / "eur_credit.toml").read_text()


@pytest.mark.parametrize("page", WALKS, ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(tutorial, tmp_path, page):
    examples = [example for example in blocks(page, "sh") if not example[0].startswith("make ")]
    if "curl " in page.read_text() and not shutil.which("curl"):
        pytest.skip("There is no curl on PATH.")
    starts_in_the_clone = examples[0][0].startswith("cp -r examples/")
    folder = ROOT if starts_in_the_clone else shutil.copytree(tutorial[0], tmp_path / "practice")
    with Reader(folder, home=tmp_path) as reader:
        for code, shown in examples:
            printed = reader.type(code)
            assert shows(printed + "\n", shown), f"{code}printed:\n{printed}"


def test_the_python_page_prints_what_it_shows(tmp_path):
    examples = blocks(DOCS / "how-to/python.md", "python")
    script = "".join(f"{code}print('{END_OF_BLOCK}')\n" for code, _ in examples)
    assert_outputs(examples, on_a_terminal([sys.executable, "-c", script], tmp_path))

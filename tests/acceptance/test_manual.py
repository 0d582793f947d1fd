"""Runs what the manual tells a reader to run."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.command import Command
from tests.support.manual import DOCS, README, blocks
from tests.support.shared import ROOT

END_OF_BLOCK = "=== end of block ==="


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


@pytest.mark.parametrize("page", ["start/month.md", "how-to/takeover.md"])
def test_a_walk_through_prints_what_it_shows(tmp_path, page):
    examples = blocks(DOCS / page, "sh")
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

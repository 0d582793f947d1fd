"""The demo on real workers, from an install outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.cluster import survivors
from tests.support.command import Command, wait_for
from tests.support.shared import ROOT

UV = shutil.which("uv", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
SHIPPED = """SOH2O7RC SOL15BIG SOLGBNT SOLGBNT5 SOLGNTG5 SOLGNTGB SOLGNTGH SOLGTG5H SOLWABEH SOLWABEU SOLWABGB
SOLWABGH SOLWABIG SOLWABNH SOLWABNZ SOLWABUH SOLWECCH SOLWLCS15 SOLWLCYS SOLWR30 STAACE6"""

pytestmark = pytest.mark.skipif(not (UV and shutil.which("git")), reason="It needs uv and git.")


def call(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def wheel(folder):
    call(UV, "build", "--wheel", "--python", sys.executable, "--out-dir", folder, ROOT, cwd=folder.parent)
    return next(folder.glob("*.whl"))


def git_url(folder):
    """Of a repository with the working tree's package, less what .gitignore keeps out."""
    shutil.copytree(ROOT / "indexfarm", folder / "indexfarm", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ("git", "-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false")
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "All"]):
        call(*git, *arguments, cwd=folder)
    return f"git+{folder.as_uri()}"


def install(package, venv):
    """Only indexfarm is installed. A .pth file lends it the libraries of the tests' environment."""
    python = venv / "bin/python"
    outside = venv.parent
    call(UV, "venv", "--python", sys.executable, venv, cwd=outside)
    call(UV, "pip", "install", "--python", python, "--no-deps", package, cwd=outside)
    (libraries,) = venv.glob("lib/*/site-packages")
    (libraries / "lent.pth").write_text("\n".join(site.getsitepackages()))
    for kernel in (ROOT / "indexfarm").rglob("*.nb[ic]"):  # Numba's cache saves a third of the time.
        copy = libraries / kernel.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(kernel, copy)
    imported = call(python, "-c", "import indexfarm; print(indexfarm.__file__)", cwd=outside)
    assert Path(imported).samefile(libraries / "indexfarm/__init__.py")
    return venv / "bin/indexfarm"


def run_watched(command, folder):
    """Returns what it printed, and the command line of each process that it started."""
    environment = Command(None).environment
    started = {}
    with (folder / "stdout").open("w") as stdout, (folder / "stderr").open("w") as stderr:
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=stdout, stderr=stderr)

    def has_ended():
        with suppress(psutil.Error):
            for child in process.children(recursive=True):
                started[child] = " ".join(child.cmdline()) or started.get(child, "")
        with suppress(psutil.TimeoutExpired):
            return [process.wait(0.25)]

    try:
        (status,) = wait_for(has_ended, "the demo", seconds=600)
    finally:
        with suppress(psutil.Error):
            process.kill()
    told = (folder / "stderr").read_text()
    assert status == 0 and "Traceback" not in told and "Warning" not in told, told
    return (folder / "stdout").read_text(), started


@pytest.mark.parametrize("source", [wheel, pytest.param(git_url, marks=pytest.mark.long)])
def test_the_demo_publishes_restates_and_reports_and_leaves_no_process(source, tmp_path):
    indexfarm = install(source(tmp_path / "source"), tmp_path / "venv")
    folder = tmp_path / "empty"
    folder.mkdir()
    printed, started = run_watched([indexfarm, "demo", "--format", "json"], folder)

    assert any("valkey" in command or "redis-server" in command for command in started.values())
    assert any(str(tmp_path / "venv") in command and "pool" in command for command in started.values())
    assert not survivors(started)

    shown = json.loads(printed)
    assert [row["index"] for row in shown["levels"]] == SHIPPED.split()
    assert {row["date"] for row in shown["levels"]} == {"2025-06-30"}
    restated = {impact["index"]: impact for impact in shown["correction"]["restated"]}
    assert len(restated) == 17 and len(restated["SOLWABIG"]["members_lost"]) == 1
    day = ("levels", "SOLWABIG", "--from", "2025-06-10", "--to", "2025-06-10", "--format", "json")
    (old,) = json.loads(call(indexfarm, *day, "--as-of", "1", cwd=folder))
    (new,) = json.loads(call(indexfarm, *day, cwd=folder))
    move = next(move for move in restated["SOLWABIG"]["levels"] if move["date"] == "2025-06-10")
    assert move["old"] == old["level"] != new["level"] == move["new"]

    page = Path(shown["report"]).read_text("utf-8")
    assert all(f'id="index-{id}"' in page for id in SHIPPED.split())
    assert 'id="restated-SOLWABIG"' in page and "Made-up data" in page

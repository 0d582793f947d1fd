"""Types a page's shell examples as its reader would, but runs `indexfarm` in the tests' own process."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import typer

from indexfarm.cli.app import app
from indexfarm.errors import IndexFarmError
from tests.support.command import Command, wait_for
from tests.support.valkey import free_port
from tests.support.web import request

COMMANDS = typer.main.get_command(app).commands
_LINE_OR_HERE_DOCUMENT = re.compile(r".*<<END\n(?:.*\n)*?END|.+")
_OURS = re.compile(r"((?:\w+=\S+ )*)indexfarm ([^|<>$&]*?)(?: \|\| (echo .*))?")


def readers_environment(**variables):
    """With `indexfarm` on the PATH, a terminal of 100 columns, and no progress bar to redraw."""
    environment = Command(None).environment | {"COLUMNS": "100", "TERM": "dumb", "no_proxy": "127.0.0.1"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    return environment | variables


class _Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


class Reader(ExitStack):
    """Keeps the folder and the variables from one line to the next. Port 8000 stands for a free one."""

    def __init__(self, folder, home):
        super().__init__()
        self._port = free_port()
        self.enter_context(mock.patch.dict(os.environ, readers_environment(HOME=str(home)), clear=True))
        self.callback(os.chdir, Path.cwd())
        os.chdir(folder)

    def type(self, code):
        """What the lines print. Each must succeed, or else be followed by `|| echo` and fail."""
        code = code.replace("\\\n", " ").replace("8000", str(self._port))
        return "".join(map(self._line, _LINE_OR_HERE_DOCUMENT.findall(code)))

    def _line(self, line):
        if ours := _OURS.fullmatch(line):
            variables, words, otherwise = ours.groups()
            with mock.patch.dict(os.environ, dict(pair.split("=") for pair in variables.split())):
                status, output = _indexfarm(shlex.split(words, comments=True))
            assert bool(status) == bool(otherwise), f"{line}\nexited with {status}:\n{output}"
            return output + (_shell(otherwise.replace("$?", str(status))) if otherwise else "")
        if line.startswith("cd "):
            os.chdir(Path(line.removeprefix("cd ")).expanduser())
        elif assigned := re.fullmatch(r"(?:export )?(\w+)=(\S+|\$\(.*\))", line):
            os.environ[assigned[1]] = _shell(f'{line}; printf %s "${assigned[1]}"', stderr=None)
        elif line.endswith(" &"):
            server = self.enter_context(subprocess.Popen(shlex.split(line)[:-1]))
            self.callback(server.terminate)
            wait_for(lambda: request(self._port, "/openapi.json"), line)
        else:
            return _shell(line)
        return ""


def _shell(line, stderr=subprocess.STDOUT):
    done = subprocess.run(line, shell=True, stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=300)
    assert done.returncode == 0, f"{line}\n{done.stdout}"
    return done.stdout


def _indexfarm(words):
    """Inline, which gives what workers give. The tutorial is what runs on them."""
    if any("--inline" in parameter.opts for parameter in COMMANDS[words[0]].params):
        words.append("--inline")
    terminal = _Terminal(io.BytesIO(), encoding="utf-8", write_through=True)
    with redirect_stdout(terminal), redirect_stderr(terminal):
        try:
            app(words, prog_name="indexfarm")
        except SystemExit as end:
            status = end.code
        except IndexFarmError as error:
            print(f"Error: {error}")
            status = error.exit_status
    return status, terminal.buffer.getvalue().decode()

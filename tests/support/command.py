"""Runs the `indexfarm` command as a user would."""

import csv
import io
import json
import os
import subprocess
import sys
import time


class Command:
    """The command in one workspace. Settings are given without their INDEXFARM_ prefix."""

    def __init__(self, home, **settings):
        self.home = home
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("INDEXFARM_")
        }
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)
        self.set(home=home, **settings)

    def set(self, **settings):
        self.environment |= {
            f"INDEXFARM_{name.upper()}": str(value) for name, value in settings.items() if value
        }

    def start(self, *arguments, **options):
        pipes = {
            "stdin": subprocess.DEVNULL,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
        }
        command = [sys.executable, "-P", "-m", "indexfarm", *map(str, arguments)]
        return subprocess.Popen(command, **pipes | {"env": self.environment} | options)

    def __call__(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        try:
            stdout, stderr = process.communicate(timeout=300)
        finally:
            process.kill()
        assert "Traceback" not in stderr, stderr
        assert process.returncode == status, stderr
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def json(self, *arguments, status=0):
        return json.loads(self(*arguments, "--format", "json", status=status).stdout)

    def rows(self, *arguments):
        return list(csv.DictReader(io.StringIO(self(*arguments, "--format", "csv").stdout)))


def wait_for(condition, what, seconds=120):
    """Returns the condition's first true value."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}."
        time.sleep(pause := min(0.2, pause * 1.3))
    return found

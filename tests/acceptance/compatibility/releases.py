"""The recorded releases, and running this folder's scripts in a copy of what one left behind."""

import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

HERE = Path(__file__).parent
RECORDS = HERE / "recorded"
RELEASES = sorted(folder.name for folder in RECORDS.glob("*"))


def unpack(release, folder):
    with tarfile.open(RECORDS / release / "files.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 brought it.
        archive.extractall(folder)


def run_script(name, folder, given=None, *, python=sys.executable, home="workspace", database_url=None):
    """What the script prints, given JSON. It runs in `folder`, with the plug-in that is kept there."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("INDEXFARM_")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    environment |= {
        "PYTHONPATH": str(folder / "plugin"),
        "INDEXFARM_HOME": home,
        "INDEXFARM_DATABASE_URL": database_url or "",
        "INDEXFARM_USER": "operator",
    }
    finished = subprocess.run(
        [python, "-P", HERE / name],
        input=json.dumps(given),
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)

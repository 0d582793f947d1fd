"""Wrote the files beside it: some input, and what the release 3450e7d gave for it. They are not made again.

    python -m tests.integration.methods.bond.oracle.record INSTALLED_CHECKOUT_OF_3450e7d

The worlds leave out the features whose results that release got wrong.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
FAMILY = ["SOLWABIG", "SOL15BIG", "SOLGBNT", "SOLWLCS15", "SOLWABEU"]
MENDED = ("paydowns_alone", "successors_with_a_fate", "exchanges_into_members", "a_closure")

_CALCULATE = """
import json, sys
from pathlib import Path
from tests.methods.bond.market import members
from tests.support.calculation import Calculation, read_folder

case = json.load(sys.stdin)
calculation = Calculation(case.get("tables") or read_folder(Path(case["folder"])), *case["definitions"])
results = {}
for id in case["indices"]:
    daily = calculation.output(id, "levels").merge(calculation.output(id, "analytics")).astype({"date": str})
    results[id] = {"daily": daily.to_dict("list"), "members": members(calculation, id)}
json.dump(results, sys.stdout)
"""


def read(name):
    return json.loads(gzip.decompress((FOLDER / f"{name}.json.gz").read_bytes()))


def _record(release, name, case, **more):
    command = [release / ".venv/bin/python", "-B", "-c", _CALCULATE]
    found = subprocess.run(
        command, input=json.dumps(case | more), text=True, cwd=release, stdout=subprocess.PIPE, check=True
    )
    text = json.dumps(case | {"results": json.loads(found.stdout)}, separators=(",", ":"))
    (FOLDER / f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


def _columns(frame):
    return json.loads(
        json.dumps(
            {name: cells.astype(object).where(cells.notna(), None).tolist() for name, cells in frame.items()}
        )
    )


def main(release):
    import pandas as pd

    from tests.support.calculation import read_folder
    from tests.support.shared import SHARED
    from tests.unit.methods.bond.worlds import World

    for seed in range(6):
        world = World(seed, without=(*MENDED, "other_weights", "cash"))
        tables = {name: _columns(pd.DataFrame(rows)) for name, rows in world.tables.items()}
        case = {
            "tables": tables,
            "definitions": world.definitions,
            "indices": ["TOP", "SHORT", "LONG", "CAPPED"],
        }
        _record(release, f"world_{seed}", case)
    with tempfile.TemporaryDirectory() as folder:
        write = f"from indexfarm.sample import write_bonds; write_bonds({folder!r}, bonds=80, years=1)"
        subprocess.run([release / ".venv/bin/python", "-B", "-c", write], cwd=release, check=True)
        for other in set(Path(folder).iterdir()) - set(Path(folder).glob("*.csv")):
            other.unlink()
        tables = {name: _columns(frame) for name, frame in read_folder(Path(folder)).items()}
    rebased = [f'id = "{id}"\nextends = "{id}"\nbase_date = 2022-07-29' for id in FAMILY]
    _record(release, "sample", {"tables": tables, "definitions": rebased, "indices": FAMILY})
    _record(
        release,
        "cases",
        {"definitions": [], "indices": FAMILY[:2]},
        folder=str(SHARED.resolve() / "cases/bonds/data"),
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))

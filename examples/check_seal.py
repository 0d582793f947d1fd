"""Checks an indexfarm record against a seal, with nothing but Python's standard library.

    python check_seal.py FOLDER HASH

FOLDER is a backup, or a workspace on SQLite. docs/reference/seal.md has the format.
"""

import gzip
import hashlib
import json
import re
import sqlite3
import struct
import sys
from collections import defaultdict
from datetime import datetime
from pathlib import Path

HEADING = ["id:integer", "previous:text", "sealed_at:time", "run_id:integer", "publication_id:integer"]
HEADING += ["data_version:integer", "is_upgrade:flag", "reach:json", "covers:json"]
WAITING = ("run", "restore")


def read_tables(folder):
    """Each table as a list of dicts, with JSON columns parsed."""
    tables = defaultdict(list)
    if (folder / "backup.json").exists():
        with gzip.open(folder / json.loads((folder / "backup.json").read_text())["record"]) as lines:
            for line in map(json.loads, lines):
                if isinstance(line, dict):
                    heading = line
                else:
                    tables[heading["table"]].append(dict(zip(heading["columns"], line, strict=True)))
        return tables
    sqlite3.register_converter("JSON", json.loads)
    address = f"{(folder / 'indexfarm.db').resolve().as_uri()}?mode=ro"
    database = sqlite3.connect(address, uri=True, detect_types=sqlite3.PARSE_DECLTYPES)
    sqlite3.register_converter("DATE", bytes.decode)
    database.row_factory = sqlite3.Row
    database.execute("BEGIN")
    for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
        tables[name] = [dict(row) for row in database.execute(f'SELECT * FROM "{name}"')]
    database.close()
    return tables


def encoded(value, kind):
    if value is None:
        return None
    if kind == "time":
        return datetime.fromisoformat(value).strftime("%Y-%m-%d %H:%M:%S.%f")
    if kind == "text":
        return value.replace("\0", "\ufffd")
    if kind == "flag":
        return int(value)
    if isinstance(value, float):
        return None if value != value else struct.pack(">d", value + 0.0).hex()
    if isinstance(value, list):
        return [encoded(item, kind) for item in value]
    if isinstance(value, dict):
        return {key: encoded(item, kind) for key, item in value.items()}
    return value


def values_of(row, columns):
    return [encoded(row[name], kind) for name, kind in (column.split(":") for column in columns)]


def sha256(value):
    return hashlib.sha256(json.dumps(value, separators=(",", ":"), sort_keys=True).encode()).hexdigest()


def rows_of(cover, tables):
    by, after = cover["by"], cover["after"]
    rows = [row for row in tables[cover["table"]] if row[by] is not None and row[by] <= cover["up_to"]]
    rows = [row for row in rows if after is None or row[by] > after]
    return sorted(rows, key=lambda row: [row[name] for name in cover["order"]])


def problems(folder, wanted):
    tables = read_tables(folder)
    seals = {seal["hash"]: seal for seal in tables["seal"]}
    files = set()
    while wanted:
        seal = seals.get(wanted)
        if seal is None or sha256(values_of(seal, HEADING)) != wanted:
            yield f"The seal {wanted} is missing or altered."
            break
        for cover in seal["covers"]:
            rows = rows_of(cover, tables)
            if sha256([values_of(row, cover["columns"]) for row in rows]) != cover["sha256"]:
                yield f"Rows of {cover['table']} differ from seal {seal['id']}."
            named = json.dumps([row[name] for row in rows for name in cover["files"]])
            files.update(re.findall(r"\b[0-9a-f]{40}(?:\.[a-z]+)+", named))
        wanted = seal["previous"]
    head = max(tables["seal"], key=lambda seal: seal["id"], default={"reach": {}})
    for part, highest in head["reach"].items():
        table, by = part.split(".")
        if table not in WAITING and any((row[by] or 0) > highest for row in tables[table]):
            yield f"Rows of {table} have no seal."
    stored = {path.name: path for path in (folder / "store").rglob("*")}
    for name in sorted(files):
        if name not in stored or hashlib.sha256(stored[name].read_bytes()).hexdigest()[:40] != name[:40]:
            yield f"The stored file {name} is missing or altered."


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[2]:
        sys.exit(__doc__)
    found = list(problems(Path(sys.argv[1]), sys.argv[2]))
    print("\n".join(found) or "The record is as it was sealed.")
    sys.exit(1 if found else 0)

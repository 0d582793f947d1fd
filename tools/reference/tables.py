"""The input tables, and the columns of each."""

from indexfarm.marketdata.tables import TABLES, Column, TableSpec
from tools.reference.wording import code, described, either, limits, listed, table

_KINDS = {"integer": "whole number", "flag": "true or false"}
_UNITS = {
    "percent": "percent",
    "per_100": "per 100 of face",
    "fraction": "fraction",
    "years": "years",
    "per_share": "for each share",
}
_PRESENCE = {"required": "yes", "blankable": "may be empty", "optional": "no"}


def tables() -> dict[str, str]:
    overview = [
        (f"[{code(name)}](#{name})", code(",".join(spec.key)), described(f"The table {name}", spec.meaning))
        for name, spec in TABLES.items()
    ]
    columns = {f"table {name}": _columns(spec) for name, spec in TABLES.items()}
    return {"tables": table(("Table", "Key", "Holds"), overview), **columns}


def _columns(spec: TableSpec) -> str:
    parts = [f"A row is identified by {listed(map(code, spec.key))}."]
    shown = [column for column in spec.columns if column.name not in spec.key or column.meaning]
    shown.sort(key=lambda column: column.presence == "optional")
    if shown:
        parts.append(table(("Column", "Needed", "Takes", "Meaning"), (_row(spec, c) for c in shown)))
    for column in spec.columns:
        if column.code_meanings:
            meanings = ((code(word), meaning) for word, meaning in column.code_meanings.items())
            parts.append(table((code(column.name), "Meaning"), meanings))
    return "\n\n".join(parts)


def _row(spec: TableSpec, column: Column) -> tuple[str, ...]:
    meaning = described(f"The column {column.name} of {spec.name}", column.meaning)
    return code(column.name), _PRESENCE[column.presence], _takes(column), meaning


def _takes(column: Column) -> str:
    if column.kind == "features":
        return f"any of {listed(map(code, column.codes))}"
    if column.codes:
        return either(column.codes)
    kind = _UNITS.get(column.unit or "") or _KINDS.get(column.kind, column.kind)
    return ", ".join([kind, *limits(column.above, column.at_least, None, column.at_most)])

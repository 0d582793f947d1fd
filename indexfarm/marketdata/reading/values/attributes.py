"""An attribute's name and value, as they are stored."""

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.field_names import field_name

_DECIMAL_COMMA = r"^([-+]?\d+),(\d+ ?%?)$"


def in_one_spelling(columns: dict[str, pa.Array], decimal_mark: str) -> None:
    """Names become field names. A value is text, so a number in it gets a decimal point here."""
    if "name" in columns:
        names = columns["name"].dictionary_encode()
        spelt = pa.array(
            [field_name(name or "") or None for name in names.dictionary.to_pylist()], pa.string()
        )
        columns["name"] = spelt.dictionary_encode().take(names.indices)
    if "value" in columns and decimal_mark == ",":
        values = columns["value"].cast(pa.string())
        columns["value"] = pc.replace_substring_regex(values, _DECIMAL_COMMA, r"\1.\2").dictionary_encode()

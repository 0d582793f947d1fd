"""The year end step: what the next year's screens need of all earlier rows, so that none reads them again."""

import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.bonds.events import in_order, joined, lasting
from indexfarm.conventions.arrays import codes_of, latest_rows
from indexfarm.conventions.ratings import SCALES
from indexfarm.methods.bond.marks import present
from indexfarm.methods.steps import Work

_CODED = (
    *("issuer_type", "currency", "country", "country_of_risk", "coupon_type", "day_count", "security_type"),
    "features",
    *(f"{subject}rating_{agency}" for subject in ("", "issuer_") for agency in SCALES),
)
"""The texts with few distinct values, which the rules test as codes."""


def year_end(work: Work) -> dict[str, pa.Table]:
    """Needs `bonds` and `events` so far. Sets each bond's latest row, and the lasting events."""
    rows = work.coded("bonds", _CODED)
    codes, ids = codes_of(rows["id"])
    latest = rows.take(latest_rows(rows["date"], codes, len(ids))[pc.sort_indices(ids).to_numpy()])
    return {"bonds": _recoded(latest), "events": in_order(lasting(work.table("events")))}


def _recoded(rows: pa.Table) -> pa.Table:
    """In the order of these rows, so that the result does not depend on how the input was cut into files."""
    for name in _CODED:
        codes, texts = codes_of(rows[name])
        used = pa.array(codes, mask=codes < 0).dictionary_encode()
        column = pa.DictionaryArray.from_arrays(used.indices, texts.take(used.dictionary))
        rows = rows.set_column(rows.column_names.index(name), name, column)
    return rows


def terms_so_far(work: Work) -> pa.Table:
    """For a step that may have `earlier bonds` from a year end, and then only the later rows as `bonds`."""
    return pa.concat_tables(work.coded(name, _CODED) for name in ("earlier bonds", "bonds") if work.has(name))


def events_so_far(work: Work) -> pa.Table:
    """The same of the lasting events."""
    return joined([*present(work, ["earlier events"]), lasting(work.table("events"))])

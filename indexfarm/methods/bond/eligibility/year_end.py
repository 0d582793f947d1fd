"""The year end step: what the next year's screens need of all earlier rows, so that none reads them again."""

import pyarrow as pa

from indexfarm.conventions.arrays import codes_of, latest_rows
from indexfarm.methods.bond.events import in_order, joined, lasting
from indexfarm.methods.bond.marks import present
from indexfarm.methods.steps import Work


def year_end(work: Work) -> dict[str, pa.Table]:
    """Needs `bonds` and `events` so far. Sets each bond's latest row, and the lasting events."""
    rows = work.table("bonds")
    codes, ids = codes_of(rows["id"])
    latest = rows.take(latest_rows(rows["date"], codes, len(ids)))
    return {"bonds": latest.sort_by("id"), "events": in_order(lasting(work.table("events")))}


def terms_so_far(work: Work) -> pa.Table:
    """For a step that may have `earlier bonds` from a year end, and then only the later rows as `bonds`."""
    return pa.concat_tables([*present(work, ["earlier bonds"]), work.table("bonds")])


def events_so_far(work: Work) -> pa.Table:
    """The same of the lasting events."""
    return joined([*present(work, ["earlier events"]), lasting(work.table("events"))])

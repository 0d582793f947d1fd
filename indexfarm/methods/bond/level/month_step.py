"""The value step: each bond once a day over one period, added up by track, bucket and currency.

It needs the month's screens, members and buckets, and the period's prices and events. It knows no FX, except
that of the Selection Day for caps. It sets:

sums        one row of SUMMARY for each track and bucket
remainders  row for row, what those sums lack to be exact, and each track's `Listing`
holdings    the composition of every track, as `results.REBALANCES` describes
buckets     if there are any: their columns of `holdings`, apart so that they leave their parents' alone
carried     date, id and the date of the price, wherever that is an older one
"""

from typing import Any

import pyarrow as pa

from indexfarm.conventions.arrays import as_date, flags_array
from indexfarm.methods.bond.definition import BondChecks
from indexfarm.methods.bond.doubts import empty_bucket
from indexfarm.methods.bond.level.holdings import HoldingsColumns
from indexfarm.methods.bond.level.ledger import Ledger
from indexfarm.methods.bond.level.period import Period
from indexfarm.methods.bond.level.price_checks import PriceChecks
from indexfarm.methods.bond.level.snapshots import Snapshots
from indexfarm.methods.bond.level.sums import SUMMARY, packed
from indexfarm.methods.notes import finding_row
from indexfarm.methods.results import members_digest
from indexfarm.methods.steps import Work

_REMAINDERS = pa.schema([("remainders", pa.binary()), ("listing", pa.binary())])


def value(work: Work) -> dict[str, pa.Table]:
    tracks = work.settings["tracks"]
    period = Period(work, [*tracks, *work.settings["buckets"]])
    ledger = Ledger(period)
    limits = BondChecks.model_validate(work.settings["checks"])
    checks = PriceChecks(period, ledger.end_columns, limits, work.settings["stale_after_days"])
    snapshots = Snapshots(period, ledger.end_columns, work.table("later terms", ["date", "id"]))
    columns = HoldingsColumns(period, ledger, len(tracks))
    holdings = columns.shared()
    buckets: dict[str, pa.Array] = {}
    summaries = []
    remainders = []
    for label, part in period.parts.items():
        currencies, totals = ledger.totals(label)
        summary: dict[str, Any] = _summary(period, label) | {
            "currencies": currencies,
            "sums": packed(totals.rounded),
        }
        listing = snapshots.listing(part.owner) if label in tracks else None
        if listing:
            summary |= _of_track(period, part.owner, summary, checks)
            summary["notes"].extend(map(finding_row, snapshots.gone(part.owner, listing)))
            holdings |= columns.of(part.owner)
        elif part.within is None:
            buckets |= columns.of(part.owner)
        else:
            buckets[f"_{label}"] = flags_array(part.within)
        summaries.append(summary)
        remainders.append({"remainders": packed(totals.remainders), "listing": listing and listing.packed()})
    outputs = {
        "sums": pa.Table.from_pylist(summaries, SUMMARY),
        "remainders": pa.Table.from_pylist(remainders, _REMAINDERS),
        "holdings": pa.table(holdings)[: period.opening],
        "carried": checks.carried(),
    }
    return outputs | ({"buckets": pa.table(buckets)[: period.opening]} if buckets else {})


def _summary(period: Period, label: str) -> dict[str, Any]:
    """A bucket's prices are checked as its parent's, so it has only the findings of its own caps."""
    owner = period.parts[label].owner
    allotment = period.allotments[label]
    members = period.terms["id"][: period.opening].filter(flags_array(period.held(label)[: period.opening]))
    return {
        "label": label,
        "track": allotment.track,
        "owner": allotment.owner,
        "selection_day": period.params.selection_day,
        "days": period.params.days,
        "problem": period.problems[owner],
        "empty": None if len(members) else empty_bucket(period.days[0]),
        "count": len(members),
        "members": members_digest(members),
        "notes": [finding_row(finding) for finding in allotment.findings],
        "decided": [],
        "unpriced": [],
        "shut": [],
    }


def _of_track(period: Period, owner: int, summary: dict[str, Any], checks: PriceChecks) -> dict[str, Any]:
    doubts = period.allotments.doubts
    selection = period.selection_of(owner)
    day = as_date(period.days[0])
    ids = period.terms["id"]
    held = period.faces[:, owner] > 0
    is_added = period.counted[:, owner] & period.new[:, owner]
    decided = [decision.id for decision in period.decisions]
    return {
        "empty": None if held.any() else doubts.empty_selection(selection, period.selection_day, day),
        "first_member": ids[int(held.argmax())].as_py() if held.any() else None,
        "notes": [
            *summary["notes"],
            *map(finding_row, doubts.findings(selection, lambda: ids.filter(is_added), day)),
            *checks.notes(owner),
        ],
        "decided": [id for id in decided if ids.filter(held).index(id).as_py() >= 0],
        "unpriced": list(checks.unpriced(owner)),
        "shut": doubts.shut_currencies(),
    }

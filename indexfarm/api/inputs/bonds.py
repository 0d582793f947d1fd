"""What the stored input says of single bonds, and the conventions that complete their terms."""

from collections.abc import Mapping, Sequence
from datetime import date

import pandas as pd
import pyarrow as pa

from indexfarm.api.frames import frame_of
from indexfarm.bonds.presets import presets
from indexfarm.errors import InputError, suggestion
from indexfarm.marketdata.tables import table_spec
from indexfarm.methods.sourced import with_sources
from indexfarm.methods.sources import DEFAULT, OVERRIDE
from indexfarm.planning.pins import head_context
from indexfarm.workspace import Workspace


def bond_figures(
    workspace: Workspace, day: date, settle: date | None, curves: Mapping[str, str], sources: Sequence[str]
) -> pd.DataFrame:
    from indexfarm.methods.bond.quotes import bond_figures

    if settle is not None and settle < day:
        raise InputError(f"The settlement on {settle} is before the price date {day}.")
    by_currency = {currency.upper(): id for currency, id in curves.items()}
    context = head_context(workspace)
    vendors = [name for name in context.snapshot.sources("bond_prices") if name != OVERRIDE]
    for name in (name for name in sources if name not in vendors):
        raise InputError(f"bond_prices has no rows of the source '{name}'.{suggestion(name, vendors)}")
    if vendors and not sources and DEFAULT not in vendors:
        raise InputError(
            f"The bond prices are kept by source. Give --source with one of: {', '.join(vendors)}."
        )
    priced = with_sources(context, ((date.min, tuple(sources)),) if sources else ())
    table, warnings = bond_figures(priced, day, settle, by_currency)
    frame = frame_of(table)
    frame.attrs["warnings"] = warnings
    return frame


def conventions() -> pd.DataFrame:
    """`sets` says it all in one text, with the rules that are no columns."""
    rows = []
    for name, preset in presets().items():
        settings = [f"{key}={_written(value)}" for key, value in preset.items() if key != "market"]
        rows.append({"name": name, **preset, "sets": " ".join(settings)})
    filled = [field for field in table_spec("bonds").schema if any(field.name in row for row in rows)]
    schema = pa.schema([*((name, pa.string()) for name in ("name", "market", "sets")), *filled])
    return frame_of(pa.Table.from_pylist(rows, schema))


def _written(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)

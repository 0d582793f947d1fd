"""A day's analytics for each group of an index's bonds."""

from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_date, codes_of
from indexfarm.methods.bond.bond_days import Extras
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.detail import Detail
from indexfarm.methods.bond.explain import Grouping
from indexfarm.methods.bond.fields import FieldRows
from indexfarm.methods.bond.measures import measures_of, sources_of
from indexfarm.methods.bond.sums import market_value
from indexfarm.methods.method import Calculated


def breakdown(index: BondIndex, day: date, by: str, calculated: Calculated) -> pa.Table:
    """Of the bonds held after the close, by market value. The largest group comes first."""
    context = calculated.context
    grouping = Grouping(index, by, FieldRows.for_question(by, day, context), context)
    detail = Detail(index.id, calculated)
    number = detail.points(day)[1]
    point = detail.at(number, after_close=True)
    rebalance_day = as_date(detail.history.days[number - point.column])
    sources = sources_of(index, rebalance_day, day, context)
    options = {key: value for needs in sources.values() for key, value in needs.options.items()}
    tables = {name: context.read(rows) for needs in sources.values() for name, rows in needs.inputs.items()}
    measures = [measure for source in (None, *sources) for measure in measures_of(source, options)]

    held = point.order[point.faces[point.order] > 0]
    codes, groups = codes_of(grouping.of(point, rebalance_day).take(held))
    extras = Extras(options, tables)
    parts = [
        shard.days.sums_on(shard.positions.rows, point.column, measures, extras) for shard in point.shards
    ]

    def total(name: str) -> np.ndarray:
        amounts = market_value(point.first_faces, np.concatenate([part[name] for part in parts])) * point.fx
        return np.bincount(codes, amounts[held], len(groups)).astype(np.float64)

    values = total("market_value")
    columns = {
        "group": groups,
        "weight": values / values.sum(),
        "market_value": values,
        "count": np.bincount(codes[point.of_positions("counted")[held]], minlength=len(groups)),
    }
    for measure in measures:
        weights = total(measure.divisor)
        columns[measure.column] = pa.array(
            total(measure.name) / np.where(weights, weights, 1), mask=weights == 0
        )
    return pa.table(columns).sort_by([("weight", "descending"), ("group", "ascending")])

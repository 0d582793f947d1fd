"""A bond index's return between two closes, bond by bond: from prices, from interest, and from FX."""

from collections.abc import Iterator
from datetime import date

import pyarrow as pa

from indexfarm.conventions.arrays import as_date, as_day, days_of, positions_in
from indexfarm.methods.attribution import Stretch
from indexfarm.methods.bond.definition import BondIndex
from indexfarm.methods.bond.eligibility.credit import fields_of
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.level.detail import Detail, Position
from indexfarm.methods.bond.narrowing import Narrowing, ancestors_of, narrowing_of
from indexfarm.methods.bond.settings import RatingRules
from indexfarm.methods.method import Calculated, Context
from indexfarm.methods.steps import Rows


def attribution(
    index: BondIndex, start: date, end: date, by: str, attributes: pa.Table | None, calculated: Calculated
) -> Iterator[Stretch]:
    detail = Detail(index.id, calculated)
    for first, last in detail.stretches(detail.points(start)[1], detail.points(end)[0]):
        closing = detail.position(last)
        opening = detail.position(first, is_clean=closing.is_clean)
        if len(opening.rows):
            yield Stretch.of_holdings(
                as_date(detail.sums.days[first]),
                as_date(detail.sums.days[last]),
                groups=_groups(index, opening, by, attributes, calculated.context),
                opening=opening.worth,
                closing=closing.worth,
                income=closing.interest - opening.interest,
                opening_fx=opening.fx,
                closing_fx=closing.fx,
            )


def _groups(
    index: BondIndex, position: Position, by: str, attributes: pa.Table | None, context: Context
) -> pa.Array:
    """As of the Selection Day. A successor is in the group of the bond that was selected."""
    if by == "id":
        return pa.array(position.names())
    period = position.period
    selected = period.allotments.composition.ids.take(period.origins[position.rows, 0])
    day = period.params.selection_day
    known = None if attributes is None else attributes.filter(days_of(attributes["date"]) <= as_day(day))
    bonds = Universe.of_ids(selected.unique(), context.read(Rows("bonds", end=day)), known)
    names = fields_of(bonds, _rating_rules(index, period.params.days[0], context))[by].group_names()
    return names.take(positions_in(selected, bonds.ids))


def _rating_rules(index: BondIndex, day: date, context: Context) -> RatingRules:
    if index.parent:
        return Narrowing.model_validate(narrowing_of(ancestors_of(index, context), day, context)).rating
    return index.rules_on(day).rating

"""The shares' terms and attributes on a day, for users' rules, caps and attribution."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Day, Integers, as_day, days_of
from indexfarm.methods.equity.market.prices import Market
from indexfarm.methods.fields.source import FieldSource
from indexfarm.methods.fields.values import Fields

SHARE_FIELDS = FieldSource("equities")


def fields_of(market: Market, shares: Integers, day: Day, attributes: pa.Table | None) -> Fields:
    """Under the shares' ids of that day. A renamed share keeps the attributes of its earlier ids."""
    identities = market.identities
    terms = market.listings.table.take(market.listings.rows_or_first(shares, np.array([as_day(day)])))
    terms = terms.set_column(terms.column_names.index("id"), "id", identities.names(shares, day))
    if attributes is None:
        return Fields(terms, None)
    known = attributes.filter(days_of(attributes["date"]) <= as_day(day))
    if identities.handovers:
        owners = identities.shares_of(known["id"], days_of(known["date"]))
        renamed = known.filter(owners >= 0)
        renamed = renamed.set_column(
            renamed.column_names.index("id"), "id", identities.names(owners[owners >= 0], day)
        )
        # Of two rows of one date the later counts, so a row filed ahead under the new id wins.
        filed_ahead = known.filter(np.isin(owners, identities.displaced_by(day)))
        known = pa.concat_tables([known.filter(owners < 0), renamed, filed_ahead])
    return Fields(terms, known)

"""Bonds outside any index."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from indexfarm.api.arguments import DateLike, optional_date, to_date
from indexfarm.api.verbs.base import FarmBase

if TYPE_CHECKING:
    import pandas as pd


class BondVerbs(FarmBase):
    def bonds(
        self,
        date: DateLike,
        *,
        settle: DateLike | None = None,
        curves: Mapping[str, str] | None = None,
        sources: Sequence[str] = (),
    ) -> pd.DataFrame:
        """Accrued interest, yields and durations of each bond priced that day.

        `curves` names an id in the `curves` table for each currency, and adds spreads and key rate durations.
        `sources` are those of the prices, in order.
        """
        from indexfarm.api.inputs.bonds import bond_figures

        return bond_figures(
            self._workspace,
            to_date(date),
            optional_date(settle),
            curves or {},
            [sources] if isinstance(sources, str) else sources,
        )

    def conventions(self) -> pd.DataFrame:
        """Each `market_convention`, and the columns of `bonds` that it fills."""
        from indexfarm.api.inputs.bonds import conventions

        return conventions()

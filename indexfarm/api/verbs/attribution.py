"""Where a return came from."""

from __future__ import annotations

from typing import TYPE_CHECKING

from indexfarm.api.arguments import AsOf, DateLike, to_date
from indexfarm.api.verbs.base import FarmBase

if TYPE_CHECKING:
    import pandas as pd


class AttributionVerbs(FarmBase):
    def attribution(
        self, index: str, start: DateLike, end: DateLike, *, by: str | None = None, as_of: AsOf = None
    ) -> pd.DataFrame:
        """The return from one close to another as price, income, currency and inflation, by a field.

        The column `total` adds up to the return of the published, unrounded levels.
        """
        from indexfarm.api.record.attribution import attribution

        return attribution(self._workspace, index, to_date(start), to_date(end), by, as_of)

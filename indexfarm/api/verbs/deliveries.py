"""What an index's users get: a day's files, and intraday levels."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from indexfarm.api.arguments import AsOf, DateLike, PathLike, to_date, to_names
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pandas as pd

    from indexfarm.api.arguments import Source
    from indexfarm.api.record.published import Levels


class DeliveryVerbs(FarmBase):
    def deliver(self, *indices: str, date: DateLike, out: PathLike, as_of: AsOf = None) -> dict[str, Any]:
        """Write a published day's files into a folder. Returns the manifest."""
        from indexfarm.api.record.day_files import day_package
        from indexfarm.publishing.delivery.destinations import write_into

        if not indices:
            raise InputError("Name the indices to deliver.")
        if "://" in str(out) or str(out).startswith("s3:"):
            raise InputError("`deliver` writes to a folder. For S3, set INDEXFARM_OUTBOX.")
        package = day_package(self._workspace, to_names(indices), to_date(date), as_of)
        write_into(Path(out), package)
        return package.manifest

    def indicative(
        self,
        *sources: Source,
        index: str | Sequence[str] = (),
        keep: bool = False,
        **options: Unpack[FileOptions],
    ) -> pd.DataFrame:
        """The levels if these rows were the day's prices: of `index` and those built on it, or of all.

        Nothing is stored, except that `keep` makes each sound level its index's last intraday level.
        """
        return self._indicative(*sources, index=index, keep=keep, **options).frame()

    def _indicative(
        self, *sources: Source, index: str | Sequence[str], keep: bool, **options: Unpack[FileOptions]
    ) -> Levels:
        """Without pandas, whose import takes longer than a tick."""
        from indexfarm.api.inputs.loading import open_sources, read_options
        from indexfarm.api.record.intraday import indicative_levels

        if not sources:
            raise InputError("Give the provisional prices. `intraday` has the last levels.")
        names = [index] if isinstance(index, str) else to_names(index)
        opened = open_sources(sources, read_options(self._workspace, options))
        return indicative_levels(self._workspace, opened, names, keep=keep)

    def intraday(self, *indices: str, history: bool = False) -> pd.DataFrame:
        """Each index's last indicative level, with its time. With `history`, all of that day's."""
        return self._intraday(*indices, history=history).frame()

    def _intraday(self, *indices: str, history: bool) -> Levels:
        from indexfarm.api.record.intraday import kept_levels

        return kept_levels(self._workspace, to_names(indices), history=history)

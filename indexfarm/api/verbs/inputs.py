"""Input and definitions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Unpack

from indexfarm.api.arguments import (
    AsOf,
    DateLike,
    PathLike,
    optional_date,
    to_span,
)
from indexfarm.api.inputs.file_options import FileOptions
from indexfarm.api.results import LoadResult
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from indexfarm.api.arguments import Source


class InputVerbs(FarmBase):
    def load(
        self,
        *sources: Source,
        dry_run: bool = False,
        save_as: str | None = None,
        **options: Unpack[FileOptions],
    ) -> LoadResult:
        """Add files, folders, DataFrames, or a mapping of table names to DataFrames: all or nothing.

        `save_as` keeps the options under a name, once they have read the sources.
        """
        from indexfarm.api.inputs import loading

        read = loading.read_options(self._workspace, options)
        result = loading.load(self._workspace, sources, read, dry_run=dry_run)
        if save_as:
            loading.save_mapping(self._workspace, save_as, read)
        return result

    def mappings(self) -> dict[str, dict[str, Any]]:
        """The saved options, by name."""
        from indexfarm.api.inputs.loading import saved_mappings

        return saved_mappings(self._workspace)

    def data(
        self,
        table: str,
        *,
        id: str | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
        as_of: AsOf = None,
        source: str | None = None,
    ) -> pd.DataFrame:
        """Stored input in key order, or what was known after a past run or at a past time.

        Unless one `source` is asked for, a table that has named ones gains that column.
        """
        import pandas as pd

        chunks = self.data_chunks(table, id=id, start=start, end=end, as_of=as_of, source=source)
        return pd.concat(chunks, ignore_index=True)

    def data_chunks(
        self,
        table: str,
        *,
        id: str | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
        as_of: AsOf = None,
        source: str | None = None,
    ) -> Iterator[pd.DataFrame]:
        """As `data`, in pieces, for a table too large for memory."""
        from indexfarm.api.inputs.stored import data_by_month

        return data_by_month(self._workspace, table, id, *to_span(start, end), as_of, source)

    def define(self, *paths: PathLike, toml: str | None = None) -> list[str]:
        """Register definition files, or TOML given as text. Returns the ids that are new or changed."""
        from indexfarm.api.inputs.loading import definition_texts
        from indexfarm.scheduler.intake import define

        if not paths and toml is None:
            raise InputError("There is nothing to define.")
        return define(
            self._workspace, definition_texts(paths) | ({} if toml is None else {"The TOML text": toml})
        )

    def indices(self) -> pd.DataFrame:
        """Every definition, with whether it is in use and its last published day."""
        from indexfarm.api.inputs.stored import list_indices

        return list_indices(self._workspace)

    def show(self, index: str, *, date: DateLike | None = None) -> dict[str, Any]:
        """Every key of a definition on the day, by default today, with its `assumptions` and `warnings`."""
        return self._show(index, date=date)[0]

    def _show(self, *indices: str, date: DateLike | None = None) -> list[dict[str, Any]]:
        from indexfarm.api.inputs.stored import describe_indices

        return describe_indices(self._workspace, indices, optional_date(date))

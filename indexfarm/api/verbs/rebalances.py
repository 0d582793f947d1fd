"""Month-end work."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, overload

from indexfarm.api.arguments import AsOf, DateLike, optional_date, optional_reason, to_month, to_names
from indexfarm.api.results import Screening
from indexfarm.api.verbs.base import FarmBase
from indexfarm.errors import InputError
from indexfarm.models.lifecycle import RunKind

if TYPE_CHECKING:
    from indexfarm.workspace import Workspace


class RebalanceVerbs(FarmBase):
    @overload
    def screen(
        self,
        index: str,
        month: DateLike,
        *,
        on: DateLike | None = None,
        id: str | None = None,
        changes: bool = False,
        against: DateLike | None = None,
        as_of: AsOf = None,
    ) -> Screening: ...

    @overload
    def screen(
        self,
        index: list[str] | tuple[str, ...],
        month: DateLike,
        *,
        on: DateLike | None = None,
        id: str | None = None,
        changes: bool = False,
        against: DateLike | None = None,
        as_of: AsOf = None,
    ) -> list[Screening]: ...

    def screen(
        self,
        index: str | Sequence[str],
        month: DateLike,
        *,
        on: DateLike | None = None,
        id: str | None = None,
        changes: bool = False,
        against: DateLike | None = None,
        as_of: AsOf = None,
    ) -> Screening | list[Screening]:
        """Decide on every security of the universe for a month's rebalance, or on one. Publishes nothing.

        A list of indices gives a list. `changes` keeps the adds and drops, and `against` what has flipped
        since the projection of that day.
        """
        names = [index] if isinstance(index, str) else to_names(index)
        if not names:
            raise InputError("Name the indices to screen.")
        first = to_month(month)
        day = optional_date(on)
        earlier_day = optional_date(against)
        run = self._screen(names, first, day, as_of=as_of)
        from indexfarm.api.record.screenings import Question, screenings

        earlier_run = None if earlier_day is None else self._screen(names, first, earlier_day, as_of=run)
        found = screenings(self._workspace, run, earlier_run, Question(day, id, changes, earlier_day))
        return found[0] if isinstance(index, str) else found

    def announce(
        self, *indices: str, month: DateLike, amend: bool = False, reason: str | None = None
    ) -> list[Screening]:
        """Freeze the members of a month's rebalance, with their faces or weights: for all indices or none."""
        from indexfarm.api.record.screenings import ended_run, just_announced
        from indexfarm.planning.pins import head_context
        from indexfarm.publishing.monthend.announcing import announce, require_announceable

        names = to_names(indices)
        first = to_month(month)
        if not names:
            raise InputError("Name the indices to announce.")
        if amend and reason is None:
            raise InputError("An amendment needs a reason: the audit trail keeps it.")
        why = optional_reason(reason) or f"Announcement for {first:%Y-%m}"
        context = head_context(self._workspace)
        for name in names:
            require_announceable(context, name, first)
        frozen = None
        while frozen is None:
            run = self._screen(names, first, None, reason=why)
            frozen = announce(self._workspace, ended_run(self._workspace, run), amend=amend)
        results = [just_announced(screened, is_changed) for screened, is_changed in frozen]
        results[-1].warnings.extend(self._fill_outbox())
        return results

    def _screen(
        self, names: list[str], month: date, on: date | None, *, as_of: AsOf = None, reason: str = ""
    ) -> int:
        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.api.inputs.known import version_known
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit

            request = Request(indices=names, month=month, on=on, known_at=version_known(workspace, as_of))
            return submit(workspace, RunKind.SCREEN, request, reason=reason, token=token)

        return self._calculate(submit)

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
        month: DateLike | None = None,
        *,
        rebalance: DateLike | None = None,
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
        month: DateLike | None = None,
        *,
        rebalance: DateLike | None = None,
        on: DateLike | None = None,
        id: str | None = None,
        changes: bool = False,
        against: DateLike | None = None,
        as_of: AsOf = None,
    ) -> list[Screening]: ...

    def screen(
        self,
        index: str | Sequence[str],
        month: DateLike | None = None,
        *,
        rebalance: DateLike | None = None,
        on: DateLike | None = None,
        id: str | None = None,
        changes: bool = False,
        against: DateLike | None = None,
        as_of: AsOf = None,
    ) -> Screening | list[Screening]:
        """Decide on every security of the universe for a month's rebalance, or on one. Publishes nothing.

        A list of indices gives a list. `changes` keeps the adds and drops, and `against` what has flipped
        since the projection of that day. `rebalance` names the Rebalance Day, in place of the month's last.
        """
        names = [index] if isinstance(index, str) else to_names(index)
        if not names:
            raise InputError("Name the indices to screen.")
        first, chosen = _month_and_day(month, rebalance)
        day = optional_date(on)
        earlier_day = optional_date(against)
        run = self._screen(names, first, chosen, day, as_of)
        from indexfarm.api.record.screenings import Question, screenings

        earlier_run = None if earlier_day is None else self._screen(names, first, chosen, earlier_day, run)
        found = screenings(self._workspace, run, earlier_run, Question(day, id, changes, earlier_day))
        return found[0] if isinstance(index, str) else found

    def announce(
        self,
        *indices: str,
        month: DateLike | None = None,
        rebalance: DateLike | None = None,
        amend: bool = False,
        reason: str | None = None,
    ) -> list[Screening]:
        """Freeze the members of a rebalance, with their faces or weights: for all indices or none.

        It is that of the day `rebalance`, or else the last of the month whose Selection Day has its data.
        Sub-indices are announced with their parent.
        """
        from indexfarm.api.record.screenings import ended_run, just_announced
        from indexfarm.planning.pins import head_context
        from indexfarm.planning.submit import submit
        from indexfarm.publishing.monthend.announcing import announce, screening_request, to_amend

        names = to_names(indices)
        first, chosen = _month_and_day(month, rebalance)
        if not names:
            raise InputError("Name the indices to announce.")
        if amend and reason is None:
            raise InputError("An amendment needs a reason: the audit trail keeps it.")
        why = optional_reason(reason) or f"Announcement for {chosen or f'{first:%Y-%m}'}"

        def screen(workspace: Workspace, token: str) -> int:
            context = head_context(workspace)
            request = screening_request(context, names, first, chosen)
            staged = to_amend(context, request) if amend else None
            return submit(workspace, RunKind.SCREEN, request, reason=why, staged=staged, token=token)

        frozen = None
        while frozen is None:
            run = self._calculate(screen)
            frozen = announce(self._workspace, ended_run(self._workspace, run), amend=amend)
        results = just_announced(frozen, names)
        results[-1].warnings.extend(self._fill_outbox())
        return results

    def _screen(self, names: list[str], month: date, day: date | None, on: date | None, as_of: AsOf) -> int:
        def submit(workspace: Workspace, token: str) -> int:
            from indexfarm.api.inputs.known import version_known
            from indexfarm.planning.pins import head_context
            from indexfarm.planning.request import Request
            from indexfarm.planning.submit import submit
            from indexfarm.publishing.monthend.upcoming import rebalance_on

            known_at = version_known(workspace, as_of)
            days = {}
            if day is not None:
                context = head_context(workspace, known_at)
                for index in (context.catalog[name] for name in names):
                    days[index.id] = rebalance_on(context, index, day).rebalance_day
            request = Request(indices=names, month=month, rebalances=days, on=on, known_at=known_at)
            return submit(workspace, RunKind.SCREEN, request, token=token)

        return self._calculate(submit)


def _month_and_day(month: DateLike | None, rebalance: DateLike | None) -> tuple[date, date | None]:
    day = optional_date(rebalance)
    either = day if month is None else month
    if either is None:
        raise InputError("Say which rebalance: give --month YYYY-MM, or --rebalance DATE.")
    first = to_month(either)
    if day is not None and to_month(day) != first:
        raise InputError(f"The Rebalance Day {day} is not in the month {first:%Y-%m}. Give only one of them.")
    return first, day

"""From the former agent's files to a correction that gives an index its history and its holdings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from indexfarm.api.inputs.forms import Form, read_form
from indexfarm.errors import CalculationError, InputError, some_of
from indexfarm.marketdata.incoming import SOURCE_ROW, ReadOptions
from indexfarm.marketdata.keys import match_rows
from indexfarm.marketdata.staging import Staged, stage_rows
from indexfarm.marketdata.tables import TABLES, WITHDRAWN, Column, dated_table
from indexfarm.methods.adopted import HOLDINGS, LEVELS
from indexfarm.methods.dated import dated_calendar
from indexfarm.methods.registry import find_method
from indexfarm.methods.sourced import context_of
from indexfarm.methods.steps import Rows, index_step
from indexfarm.models.inputs import head_version
from indexfarm.models.published import latest_publications
from indexfarm.planning.builder import plan_indices
from indexfarm.planning.context import PinnedContext
from indexfarm.planning.evaluation import Evaluation
from indexfarm.planning.pins import catalog_at, snapshot_at
from indexfarm.planning.reach import DAILY_TABLES
from indexfarm.publishing.record.replay import with_stored_steps
from indexfarm.workspace import Workspace

if TYPE_CHECKING:
    from indexfarm.api.arguments import Source

_LEVELS_FILE = dated_table(
    "levels", "", "", Column("level", "number", above=0), Column("unrounded", "number", "optional", above=0)
)
_PRICE_COLUMNS = [Column(name, "number", "optional") for name in ("price", "accrued", "index_ratio")]
_HOLDINGS_FILE = replace(TABLES[HOLDINGS], columns=(*TABLES[HOLDINGS].columns, *_PRICE_COLUMNS))
_LONGEST_GAP = 3
"""Business days in a row that the former agent's calendar may have had closed."""
_WEIGHTS_MISS = 2e-3
_REBALANCE_WITHIN = timedelta(400)


@dataclass(frozen=True)
class Takeover:
    version: int
    staged: Staged
    holdings: pd.DataFrame | None
    """At our prices of the last adopted day."""
    warnings: list[str]


def stage_takeover(
    workspace: Workspace,
    name: str,
    levels: Source,
    holdings: Source | None,
    options: ReadOptions,
    *,
    anew: bool,
) -> Takeover:
    """Calculates the last adopted day in this process, so that what cannot work is never stored."""
    adopter = _Adopter(workspace, name, anew)
    given = adopter.levels(read_form(levels, _LEVELS_FILE, options))
    held = None if holdings is None else adopter.holdings(holdings, options, given)
    return adopter.takeover(given, held)


class _Adopter:
    def __init__(self, workspace: Workspace, name: str, anew: bool) -> None:
        self._workspace = workspace
        with workspace.database.reading() as session:
            self._version = head_version(session)
            self._snapshot = snapshot_at(workspace, session, self._version)
            self._catalog = catalog_at(session, self._version)
            self.index = self._catalog[name]
            published = latest_publications(session, [self.index.id]).get(self.index.id)
        self._context = PinnedContext(self._snapshot, self._catalog)
        self._method = find_method(self.index.method)
        self._warnings: list[str] = []
        id = self.index.id
        is_adopted = id in self._context.adopted
        if published and not is_adopted:
            raise InputError(
                f"{id} has published levels of its own, up to {published.last_day}, so it cannot be adopted."
            )
        if is_adopted and not anew:
            raise InputError(
                f"{id} is adopted already. With --replace, these files correct what it was given."
            )
        if anew and not is_adopted:
            raise InputError(f"{id} is not adopted, so there is nothing to replace.")

    def levels(self, form: Form) -> Form:
        rows = form.rows
        if "unrounded" in rows:
            rows = rows.assign(level=rows["unrounded"].fillna(rows["level"]))
        form = replace(form, rows=rows).without_duplicates(["date"], ["level"])
        days = form.rows["date"].to_numpy().astype("datetime64[D]")
        calendar = dated_calendar(self.index, self._context).unbounded
        open_days = calendar.days(days[0], days[-1])
        missing = np.setdiff1d(open_days, days)
        after, counts = np.unique(days.searchsorted(missing), return_counts=True)
        for place in after[counts > _LONGEST_GAP][:1].tolist():
            raise form.refusal(
                form.rows[SOURCE_ROW].iloc[place],
                f"there is a gap between {days[place - 1]} and {days[place]}. Give those levels, or add the "
                f"days to the holidays of {self.index.id}'s calendar",
            )
        if len(missing):
            self._warnings.append(
                f"The adopted levels lack these business days: {some_of(list(map(str, missing)))}."
            )
        if not calendar.is_open(days[-1:])[0]:
            cause = f"the last day, {days[-1]}, is no business day of {self.index.id}. End the file on one"
            raise form.refusal(form.rows[SOURCE_ROW].iloc[-1], cause)
        return form

    def holdings(self, source: Source, options: ReadOptions, levels: Form) -> Form | None:
        id = self.index.id
        if not self._method.adopts or getattr(self.index, "parent", None):
            self._warnings.append(
                f"The holdings are passed over: the rules of {id} give them, and its returns are chained "
                "on to the last level."
            )
            return None
        day = levels.last_day
        form = read_form(source, _HOLDINGS_FILE, options, day=day)
        rows = form.rows
        if rows["index"].nunique() > 1:
            rows = rows[rows["index"].map(self._catalog.id_of) == id]
            if rows.empty:
                raise InputError(
                    f"{form.reading.name} has the holdings of several indices, and none of {id}."
                )
        for row in rows[rows["date"].dt.date != day].head(1).to_dict("records"):
            raise form.refusal(
                row[SOURCE_ROW], f"it is of {row['date']:%Y-%m-%d}, but the levels end on {day}"
            )
        amount = next(
            (name for name in self._method.adopts if name in rows and rows[name].notna().any()), None
        )
        if amount is None:
            wanted = " or ".join(self._method.adopts)
            raise InputError(
                f"{form.reading.name}: the holdings of a {self.index.method} index need {wanted}."
            )
        has_cash = rows.get("cash", pd.Series(0.0, rows.index)).fillna(0) != 0
        # An open.csv has a row for a fee that is owed, which the rules work out themselves.
        rows = rows[has_cash | ~((rows[amount] == 0) | ((rows.get("weight", 1) == 0) & (rows[amount] < 0)))]
        for row in rows[~(rows[amount] >= 0)].head(1).to_dict("records"):
            raise form.refusal(row[SOURCE_ROW], f"{row['id']} needs a {amount} above 0")
        given = pa.Table.from_pandas(rows.astype({"id": object}), preserve_index=False)
        more = self._method.adopted_holdings(self.index, day, given, self._context).drop_columns("id")
        amounts = [amount, *(name for name in more.column_names if name in TABLES[HOLDINGS].values)]
        columns = {"needs_terms": True, "needs_price": True} | more.to_pydict()
        rows = rows[["date", "id", SOURCE_ROW, amount]].assign(index=id, **columns)
        form = replace(form, rows=rows).without_duplicates(["id"], amounts)
        total = form.rows[amount].sum()
        if amount == "weight" and abs(total - 1) > _WEIGHTS_MISS:
            raise InputError(f"{form.reading.name}: the weights add up to {total:.6g}, not 1.")
        self._require_known(form, day)
        return form

    def _require_known(self, form: Form, day: date) -> None:
        """A member needs a row in each of its method's tables of terms and of prices."""
        rows = form.rows[[self._context.find_index(id) is None for id in form.rows["id"]]]
        problems = []
        for table in self._method.member_tables:
            if TABLES[table].key != ("date", "id"):
                continue
            stored = context_of(self.index, self._context).read(
                Rows(table, day, day, tuple(rows["id"]), lookback=1)
            )
            lacking = rows[~rows["id"].isin(stored["id"].unique().to_pylist())]
            lacking = lacking[lacking["needs_price" if table in DAILY_TABLES else "needs_terms"]]
            if len(lacking):
                named = [
                    f"{id} (row {row})" for id, row in zip(lacking["id"], lacking[SOURCE_ROW], strict=True)
                ]
                kind = "Unpriced" if table in DAILY_TABLES else "Unknown"
                problems.append(f"{kind}, with no row in {table} by {day}: {some_of(named)}.")
        if problems:
            raise InputError(f"{form.reading.name}: {' '.join(problems)} Load them first.")

    def takeover(self, levels: Form, held: Form | None) -> Takeover:
        id = self.index.id
        day = levels.last_day
        failure = None
        for start in [day] if held else dict.fromkeys(self._possible_starts(day)):
            staged = self._staged(levels, held, start)
            context = PinnedContext(self._snapshot.with_segments(staged.segments), self._catalog)
            try:
                evaluation = self._calculated(context, day)
            except CalculationError as error:
                failure = error
                continue
            valued = self._method.holdings(context.catalog[id], day, evaluation)
            if not held:
                self._warnings.append(
                    f"{id} goes on by the returns of its own rules, calculated from {start}."
                )
            frame = None if valued is None else valued.to_pandas()
            return Takeover(self._version, staged, frame, self._warnings)
        raise InputError(f"{id} cannot go on from {day}, and nothing was stored. {failure}")

    def _possible_starts(self, day: date) -> Iterator[date]:
        """The longer the rules have run, the nearer they hold what the former agent does."""
        if self.index.start_date < day:
            yield self.index.start_date
            rebalances = []
            with suppress(CalculationError):
                first = max(self.index.start_date, day - _REBALANCE_WITHIN)
                while (
                    found := self._method.next_rebalance(self.index, first, self._context)
                ) and found < day:
                    rebalances.append(found)
                    first = found + timedelta(1)
            yield from rebalances[-2:]
        yield day

    def _calculated(self, context: PinnedContext, day: date) -> Evaluation:
        plan = plan_indices(context, {self.index.id: day})
        if self.index.id in plan.failures:
            raise CalculationError(plan.failures[self.index.id])
        evaluation = with_stored_steps(self._workspace, plan, context)
        evaluation.outputs(index_step(self.index.id))
        return evaluation

    def _staged(self, levels: Form, held: Form | None, start: date) -> Staged:
        id = self.index.id
        starts = [*[None] * (len(levels.rows) - 1), start]
        rows = levels.rows[["date", "level"]].assign(
            id=id, calculated_from=pd.Series(starts, levels.rows.index)
        )
        stored_holdings = self._snapshot.read(Rows(HOLDINGS))
        own_holdings = stored_holdings.filter(
            pa.array(np.array(stored_holdings["index"].to_pylist()) == id, pa.bool_())
        )
        changes = [
            *_in_place_of(LEVELS, self._snapshot.read(Rows(LEVELS, ids=(id,))), rows),
            *_in_place_of(HOLDINGS, own_holdings, held.rows if held else pd.DataFrame()),
        ]
        staged = stage_rows(self._snapshot, changes)
        staged.readings = [form.reading for form in (levels, held) if form]
        return staged


def _in_place_of(table: str, stored: pa.Table, given: pd.DataFrame) -> Sequence[tuple[str, pa.Table]]:
    """The given rows, and the withdrawal of all the other stored ones."""
    spec = TABLES[table]
    columns = [
        pa.array(given[field.name], from_pandas=True).cast(field.type)
        if field.name in given
        else pa.nulls(len(given), field.type)
        for field in spec.schema
    ]
    rows = pa.table(columns, schema=spec.schema)
    gone = stored.filter(match_rows(stored, rows, spec.key) < 0) if len(rows) and len(stored) else stored
    gone = gone.append_column(WITHDRAWN, pa.repeat(True, len(gone)))
    return [(table, part) for part in (rows, gone) if len(part)]

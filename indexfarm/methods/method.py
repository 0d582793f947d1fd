"""What a calculation method declares, and what the scheduler offers it in return."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import pyarrow as pa

from indexfarm.conventions.calendars import Calendar
from indexfarm.errors import InputError
from indexfarm.methods.attribution import Stretch
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.decisions import Decision
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.explanation import Explanation
from indexfarm.methods.steps import Action, Checkpoint, Rows, Step, Work

Definition = TypeVar("Definition", bound=IndexDefinition)
Shared = TypeVar("Shared")


class Context(Protocol):
    """One pinned version of the data and the definitions."""

    def calendar(self, names: Sequence[str]) -> Calendar: ...

    def decisions(self, index_id: str) -> Sequence[Decision]:
        """What users recorded for this index, in date order."""

    def find_index(self, name: str) -> IndexDefinition | None:
        """The index of the farm with this id or ISIN."""

    def indices(self) -> Sequence[IndexDefinition]:
        """Every definition: the shipped ones, then those of users in the order first defined."""

    def is_shipped(self, index_id: str) -> bool:
        """Whether the definition is a shipped one that no user has changed."""

    def has_shipped_id(self, index_id: str) -> bool:
        """Whether an index with this id is shipped, whatever a user has changed of it."""

    def last_day(self, index_id: str) -> date | None:
        """What that index's method gives as `last_day`."""

    def checkpoint(self, index_id: str, end: date) -> Checkpoint | None:
        """What a plan up to `end` can carry on from. None if anything that it rests on may have changed."""

    def last_date(self, rows: Rows) -> date | None:
        """The latest date among the rows. Of prices and rates with no `end`, stray rows do not count."""

    def count(self, rows: Rows) -> int:
        """At least the number of rows, without reading any. For costs and shard counts, never results."""

    def read(self, rows: Rows) -> pa.Table:
        """The rows themselves. Planning is serial, so keep this for small tables."""

    def distinct(self, table: str, columns: Sequence[str]) -> pa.Table:
        """Each combination of these columns that any row of an input table has, in order."""

    def small_pieces(self, table: str, beside: str) -> Sequence[Any]:
        """Always empty. Plug-ins for release 0.3.0 may ask."""

    def shared(self, key: Hashable, make: Callable[[], Shared]) -> Shared:
        """Call `make` once per plan and key, for steps that several indices have in common."""


def open_day(context: Context, day: date | None = None) -> date | None:
    """That of an indicative level, whose context names it first. Its rebalance is still to come."""
    return context.shared(open_day, lambda: day)


class Calculated(Protocol):
    """A finished calculation, open for questions."""

    @property
    def context(self) -> Context: ...

    def work(self, step: str) -> Work:
        """The inputs that a step had."""

    def output(self, step: str, name: str, columns: Sequence[str] | None = None) -> pa.Table:
        """Of a step that continues a checkpoint, it starts with the rows that are in force on that day."""


SCREENING_SUMMARY = pa.schema(
    [("section", pa.string()), ("item", pa.string()), ("value", pa.float64()), ("previous", pa.float64())]
)

WATCH_LIST = pa.schema(
    [
        *((name, pa.string()) for name in ("id", "rule", "message")),
        *((name, pa.float64()) for name in ("value", "limit")),
    ]
)
"""A row for each member and rule that it is close to failing. `rule` is as in the funnel."""


@dataclass(frozen=True)
class Screening:
    """A selection with its reasons."""

    selection_day: date
    rebalance_day: date
    decisions: pa.Table
    """One row for each id of the universe, by id. Columns start id, decision, reasons, weight.

    An announcement freezes the weights of the adds and keeps, and their `face` if there is such a column.
    """
    summary: pa.Table
    """As SCREENING_SUMMARY: the funnel, adds and drops, turnover and breakdowns."""
    warnings: Sequence[str] = field(default_factory=list)
    findings: Sequence[Finding] = ()
    """What the checks say of the selection. One that holds stops an announcement."""
    watch: pa.Table | None = None
    """As WATCH_LIST, by id. None: the method keeps no such list."""


class Method(ABC, Generic[Definition]):
    """A way to calculate indices. The scheduler knows methods only through this class."""

    name: ClassVar[str]
    version: ClassVar[int] = 1
    """Part of every step's key. Raise it when an action's result changes."""
    definition: type[Definition]
    actions: ClassVar[Mapping[str, Action]]
    tables: ClassVar[Sequence[str]]
    """The input tables it can read, besides `holidays` and `decisions`."""
    member_tables: ClassVar[Sequence[str]] = ()
    """Those whose ids are the ids of its compositions."""
    adopts: ClassVar[Sequence[str]] = ()
    """Which of face, units and weight it takes as adopted holdings, in the order that it prefers."""
    hold_bp: ClassVar[float] = 10
    """The effect, in basis points, that is large for its kind: the default of `checks.hold_bp`."""
    level_move: ClassVar[float] = 25
    """A day's move, in percent, beyond any that its kind has known: the default of `checks.level_move`."""
    applies_changes: ClassVar[bool] = False
    """Whether it follows `index.rule_versions()` itself. If not, it is given one plain version at a time."""
    postpones: ClassVar[bool] = False
    """Whether it follows `postpone` decisions. If not, one fails the index."""
    selection_keys: ClassVar[Sequence[str]] = ()
    """The keys that select or weight. A dated change of one waits for the next Rebalance Day."""
    fixed_keys: ClassVar[Mapping[str, str]] = {}
    """Its own keys that `[[changes]]` may not set, each with a sentence that says why, or what to do."""

    def bucket_keys(self, keys: Mapping[str, Any], by: str, values: Sequence[Any]) -> Mapping[str, Any]:
        """The keys that `bucket.BY = values` stands for, in a definition with these, not yet validated."""
        if "rules" not in self.definition.model_fields:
            raise InputError(f"the {self.name} method has no buckets by {by}.")
        return {"rules": [*keys.get("rules", []), {"field": by, "in": list(values)}]}

    def tables_of(self, index: Definition) -> Sequence[str]:
        """`tables`, and any that only some of its indices read. A correction of one reaches the index."""
        return self.tables

    def adopted_holdings(self, index: Definition, day: date, given: pa.Table, context: Context) -> pa.Table:
        """A former agent's rows, with what the method makes of them beside their `adopts`.

        It may add any other column of `adopted_holdings`, and the flags `needs_terms` and `needs_price`
        for rows that can do without. The rows stay in their order.
        """
        return given.select(["id"])

    def references(self, index: Definition, context: Context) -> Iterable[str]:
        """The ids it takes as underlyings or components. Those that name an index of the farm run first."""
        return ()

    @abstractmethod
    def last_day(self, index: Definition, context: Context) -> date | None:
        """The last day that the data can give a level for, or None if there is no data."""

    def next_day(self, index: Definition, after: date, context: Context) -> date | None:
        """The next day that is to have a level, where the data tells it. None: the calendar's next."""
        return None

    def next_rebalance(self, index: Definition, day: date, context: Context) -> date | None:
        """The first Rebalance Day on or after `day`, for which changes of `selection_keys` wait.

        None: the method names no such days, and they do not wait.
        """
        return None

    def foresees(self, table: str, rows: Callable[[], pa.Table]) -> bool:
        """Whether these new or changed rows matter before their own dates, as a scheduled payment does."""
        return False

    def follows_weights(self, index: Definition) -> bool:
        """Whether the index reads its rows in `weights`. If not, such rows give a finding."""
        return "weights" in self.tables

    def closing_inputs(self, index: Definition, day: date, context: Context) -> Iterable[Rows]:
        """Inputs that the timetable waits for, besides `last_day`: each must have a row on `day` or later."""
        return ()

    @abstractmethod
    def plan(self, index: Definition, end: date, context: Context) -> Iterable[Step]:
        """The steps that calculate the index up to `end`, each after those it reads.

        One is named `index_step(index.id)`. `end` lies between the base date and `last_day`, and need not
        be a calculation day. A CalculationError fails this index alone.
        """

    @abstractmethod
    def explain(self, index: Definition, day: date, calculated: Calculated) -> Explanation:
        """The terms, inputs and contributions behind the level of a calculated day."""

    def holdings(self, index: Definition, day: date, calculated: Calculated) -> pa.Table | None:
        """What is held after a calculated day's close: id, weight, and more. None: the last rebalance's."""
        return None

    def closing(self, index: Definition, day: date, calculated: Calculated) -> pa.Table | None:
        """What made a day's level, before any rebalance at its close: id, weight, and more. None: `holdings`.

        The ids are those of the day's contributions.
        """
        return None

    def opening(self, index: Definition, day: date, calculated: Calculated) -> pa.Table | None:
        """As `holdings`, with all that the next level needs besides the next day's market data.

        None: `holdings` has it all.
        """
        return None

    def attribution(
        self, index: Definition, start: date, end: date, by: str, calculated: Calculated
    ) -> Iterable[Stretch] | None:
        """The return from one calculated day's close to a later one's, as stretches that follow each other.

        Their groups are the holdings' values of the field `by`. None: the method has no attribution.
        """
        return None

    def breakdown(self, index: Definition, day: date, by: str, calculated: Calculated) -> pa.Table | None:
        """A day's analytics for each value of a field. Columns start group, weight. None: it has none."""
        return None

    def data_findings(self, index: Definition, day: date, context: Context) -> Iterable[Finding]:
        """What the data as a whole says of the definition, such as a rule that nothing meets. Dated `day`."""
        return ()

    def assumptions(self, index: Definition) -> Iterable[str]:
        """Each reading of the guideline that could not be checked, naming its setting if it has one."""
        return ()

    def warnings(self, index: Definition) -> Iterable[str]:
        """What is valid in the definition but probably not meant."""
        return ()

    def selection_day(self, index: Definition, month: date, context: Context) -> date | None:
        """When the rebalance of the month that starts on `month` is selected, if it can be screened."""
        return None

    def plan_screening(
        self, index: Definition, month: date, on: date | None, context: Context
    ) -> Iterable[Step]:
        """The steps that screen the universe for that month's rebalance, with the data of `on` if given.

        They honour the announcements of earlier months, and not that of the month itself.
        """
        raise InputError(f"{index.id} uses the {self.name} method, which screens no universe.")

    def screening(self, index: Definition, month: date, on: date | None, calculated: Calculated) -> Screening:
        """Put together the results of `plan_screening`."""
        raise NotImplementedError

    def announcement_refusal(self, index: Definition) -> str | None:
        """Why its rebalances cannot be announced, as a sentence. None if `plan` honours announcements."""
        return f"{index.id} uses the {self.name} method, which takes no announcements."

    def warm_up(self) -> None:
        """Import what the actions need. A worker that is to last calls this once, before it forks."""

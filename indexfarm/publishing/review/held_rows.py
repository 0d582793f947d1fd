"""The rows for which published indices are held. A first history stops before them.

Once it had published on such a row, no rejection could take that back.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
from sqlmodel import select

from indexfarm.conventions.arrays import days_of
from indexfarm.marketdata.comparing import describe_key
from indexfarm.marketdata.tables import TABLES
from indexfarm.models.lifecycle import OutcomeState, RunKind
from indexfarm.models.outcomes import Restatement, Summary
from indexfarm.models.published import latest_publications
from indexfarm.models.runs import Outcome, Run
from indexfarm.publishing.causes.usage import Usage
from indexfarm.publishing.review.findings import RunFindings
from indexfarm.publishing.review.proposals import Proposals
from indexfarm.publishing.review.verdicts import Verdict
from indexfarm.workspace import Workspace


@dataclass(frozen=True)
class HeldRows:
    index: str
    """The one that is held for them."""
    table: str
    rows: pa.Table
    suppliers: list[str]


def first_held_row(usage: Usage, held: Iterable[HeldRows]) -> tuple[date, str, list[str]] | None:
    """The date of the first of these rows that an index uses, why that holds it, and who supplied it."""
    found = []
    for one in held:
        used = one.rows.filter(usage.among(one.table, one.rows, members_only=True))
        if len(used):
            (row,) = used.slice(days_of(used["date"]).argmin(), 1).to_pylist()
            name = f"{one.table} {describe_key(TABLES[one.table], row)}"
            found.append((row["date"], f"It reads {name}, for which {one.index} is held.", one.suppliers))
    return min(found, default=None)


def held_rows(
    workspace: Workspace, proposals: Proposals, findings: RunFindings, verdicts: Mapping[str, Verdict]
) -> Iterator[HeldRows]:
    """By a close's own verdicts so far, and for the other indices by the holds of other closes."""
    for id, verdict in verdicts.items():
        if verdict.state is OutcomeState.HELD:
            yield from _of_index(proposals, findings, id, verdict.summary, verdict.restatement)
    holding = select(Run, Outcome).join(Outcome).where(Outcome.state == OutcomeState.HELD)
    with workspace.database.reading() as session:
        holds = session.exec(holding.where(Run.kind == RunKind.RUN)).all()
        published = latest_publications(session) if holds else {}
    runs = {run.id: run for run, _ in holds}
    others = {
        number: (Proposals(workspace, run, published), RunFindings(workspace, run))
        for number, run in runs.items()
    }
    for run, outcome in holds:
        if outcome.index_id in published and outcome.index_id not in verdicts:
            impact = workspace.store.json(outcome.impact_file) if outcome.impact_file else None
            yield from _of_index(*others[run.id], outcome.index_id, outcome.summary, impact)


def _of_index(
    proposals: Proposals, findings: RunFindings, id: str, summary: Summary, impact: Restatement | None
) -> Iterator[HeldRows]:
    if impact is not None and not summary.forward_only:
        for table, _, rows in proposals.late_rows(id, impact):
            yield HeldRows(id, table, rows, summary.authors)
    if summary.findings and (whole := proposals.whole(id)):
        for table, rows in findings.rows_behind(id, findings.of_first_doubtful_day(whole)):
            yield HeldRows(id, table, rows, summary.authors)

"""Calculates definitions that are not registered, and compares them with a published index."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.api.frames import frame_of
from indexfarm.api.inputs.made_up import is_made_up
from indexfarm.api.record.published import analytics, published_index
from indexfarm.api.results import Backtest, RunResult
from indexfarm.conventions.arrays import floats_of
from indexfarm.conventions.rounding import round_half_up
from indexfarm.errors import InputError
from indexfarm.exports import written_whole
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.steps import index_step
from indexfarm.models.published import Level, Rebalance, current_rows
from indexfarm.models.runs import get_run
from indexfarm.planning.graph import Outputs
from indexfarm.planning.pins import run_catalog, run_context, run_results
from indexfarm.planning.request import request_of
from indexfarm.publishing.record.compositions import Holdings, holdings_of, rebalances_of
from indexfarm.reports import render_study
from indexfarm.reports.study import Study, Track
from indexfarm.workspace import Workspace

_LEVELS = pa.schema(
    [("index", pa.string()), ("date", pa.date32()), ("level", pa.float64()), ("unrounded", pa.float64())]
)


def gather(workspace: Workspace, result: RunResult, against: str | None, page: Path | None) -> Backtest:
    """From the results of a backtest's run. Writes the study to `page`, if that is given."""
    with workspace.database.reading() as session:
        run = get_run(session, result.run)
    request = request_of(run)
    catalog = run_catalog(workspace, run)
    results = run_results(workspace, run)
    failed = {row["index"]: row["message"] for row in result.indices if row["state"] == "failed"}
    last_day = request.to or date.max
    calculated = {
        id: results[index_step(id)]
        for id in request.indices
        if index_step(id) in results and id not in failed
    }
    levels = {id: _levels(workspace, catalog[id], outputs, last_day) for id, outputs in calculated.items()}
    frame = frame_of(pa.concat_tables([_LEVELS.empty_table(), *levels.values()]))
    adopted = {id: row["date"] for id, row in run_context(workspace, run).adopted.items()}
    is_adopted = frame["date"] <= pd.to_datetime(frame["index"].map(adopted))
    frame["origin"] = is_adopted.map({True: "adopted", False: "calculated"}).astype(frame["index"].dtype)
    frame.attrs["decimals"] = {id: catalog[id].decimals for id in levels}
    warnings = list(result.warnings)
    study = None
    tested = [id for id in levels if len(levels[id])]
    if tested and (against or page):
        tracks = [_backtested(workspace, catalog[id], calculated[id], levels[id]) for id in tested]
        study = Study(tracks, _published(workspace, against) if against else None)
        if not study.has_common_days:
            raise InputError(f"{', '.join(track.label for track in study.tracks)} have no days in common.")
        warnings += _other_currencies(study)
        if page:
            html = render_study(study, warnings, failed, made_up=is_made_up(workspace))
            with written_whole(page) as file:
                file.write(html.encode(errors="replace"))
    return Backtest(
        run=run.id,
        levels=frame,
        study=study.figures() if study else pd.DataFrame(),
        members=study.member_changes() if study else pd.DataFrame(),
        failed=failed
        if failed or result.state == "previewed"
        else {f"Run {run.id}": result.note or result.state},
        warnings=warnings,
    )


def _levels(workspace: Workspace, index: IndexDefinition, outputs: Outputs, last_day: date) -> pa.Table:
    table = workspace.store.table(outputs["levels"])
    table = table.filter(pc.less_equal(table["date"], last_day))
    rounded = round_half_up(floats_of(table["unrounded"]), index.decimals)
    return pa.table(
        [pa.repeat(index.id, len(table)), table["date"], rounded, table["unrounded"]], schema=_LEVELS
    )


def _backtested(workspace: Workspace, index: IndexDefinition, outputs: Outputs, levels: pa.Table) -> Track:
    daily = pd.DataFrame(index=pd.DatetimeIndex([]))
    if "analytics" in outputs:
        daily = frame_of(workspace.store.table(outputs["analytics"])).set_index("date")
    rebalances = rebalances_of(workspace.store, outputs, date.max)
    return Track(
        id=index.id,
        label=index.id,
        currency=index.currency,
        levels=frame_of(levels).set_index("date")["unrounded"],
        weights=_weights(workspace, rebalances),
        analytics=daily,
        issuers=_issuers(workspace, rebalances),
    )


def _published(workspace: Workspace, name: str) -> Track:
    """As readers see it."""
    with workspace.database.reading() as session:
        publication = published_index(workspace, session, name)
        id = publication.index_id
        levels = current_rows(session, Level, id, as_of=publication.id)
        rebalances = holdings_of(current_rows(session, Rebalance, id, as_of=publication.id))
        index = run_catalog(workspace, get_run(session, publication.run_id))[id]
    daily = pd.DataFrame(index=pd.DatetimeIndex([]))
    if "analytics" in publication.outputs:
        daily = analytics(workspace, id, (None, None), publication.published_at).set_index("date")
    return Track(
        id=id,
        label=f"{id}, as published",
        currency=index.currency,
        levels=pd.Series([row.unrounded for row in levels], pd.DatetimeIndex([row.date for row in levels])),
        weights=_weights(workspace, rebalances),
        analytics=daily,
        issuers=_issuers(workspace, rebalances),
    )


def _weights(workspace: Workspace, rebalances: Sequence[Holdings]) -> Mapping[date, pd.Series]:
    weights = {}
    for holdings in rebalances:
        rows = frame_of(holdings.table(workspace.store).select(["id", "weight"]))
        weights[holdings.date] = rows.set_index("id")["weight"]
    return weights


def _issuers(workspace: Workspace, rebalances: Sequence[Holdings]) -> Mapping[str, str]:
    if not rebalances:
        return {}
    last = rebalances[-1].table(workspace.store)
    if "issuer" not in last.column_names:
        return {}
    return dict(zip(last["id"].to_pylist(), last["issuer"].to_pylist(), strict=True))


def _other_currencies(study: Study) -> Iterator[str]:
    for track in study.tested:
        if study.against and track.currency != study.against.currency:
            yield (
                f"{track.id} is in {track.currency} and {study.against.id} in {study.against.currency}: "
                "their returns are compared as they are, so the difference includes the exchange rate."
            )

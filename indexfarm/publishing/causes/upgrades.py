"""Which corrected rules of later releases may be behind a restatement."""

import tomllib
from functools import cache
from importlib.resources import files
from operator import attrgetter

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import BaseModel

from indexfarm.marketdata.snapshot import Snapshot
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.steps import Rows


class _Needs(BaseModel):
    table: str
    column: str
    values: list[str] | None = None


class CorrectedRule(BaseModel):
    release: str
    method: str
    text: str
    needs: _Needs | None = None
    calendar: str | None = None
    key: str | None = None


@cache
def _listed() -> list[CorrectedRule]:
    text = files("indexfarm.catalog").joinpath("corrected_rules.toml").read_text("utf-8")
    return [CorrectedRule(**rule) for rule in tomllib.loads(text)["rules"]]


def _release(software: str) -> tuple[int, ...]:
    return tuple(map(int, software.partition("+")[0].split(".")))


def corrected_since(software: str, index: IndexDefinition, snapshot: Snapshot) -> list[CorrectedRule]:
    """Those that the index's input gives occasion for."""
    calendars = {None, *(name.upper() for name in index.calendar)}
    return [
        rule
        for rule in _listed()
        if _release(rule.release) > _release(software)
        and rule.method == index.method
        and rule.calendar in calendars
        and (rule.key is None or any(attrgetter(rule.key)(one.rules) for one in index.rule_versions()))
        and (rule.needs is None or _has_such_rows(snapshot, rule.needs))
    ]


def _has_such_rows(snapshot: Snapshot, needs: _Needs) -> bool:
    for _, piece in snapshot.pieces(Rows(needs.table), [needs.column]):
        values = piece[needs.column].drop_null()
        if needs.values is not None:
            values = values.filter(pc.is_in(values, pa.array(needs.values)))
        if len(values):
            return True
    return False

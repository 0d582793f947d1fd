"""Mistakes, corrections and races on the farm of `tests.support.fund`."""

from indexfarm.api.inputs.loading import stage_correction
from indexfarm.marketdata.incoming import ReadOptions
from indexfarm.models.lifecycle import RunKind
from indexfarm.planning.request import Request
from indexfarm.planning.submit import submit
from tests.support.fund import nav, rows

DAY = "2024-03-05"
WRONG = "2024-03-13"
END = "2024-03-15"


def fix(navs, day=DAY, value=97.0, name="FUND_A"):
    navs.loc[day, name] = value
    return nav(day, value, name)


def load_wrong(farm, navs, *days, factor=100):
    wrong = navs.copy()
    wrong.loc[list(days or [WRONG]), "FUND_A"] *= factor
    farm.load(rows(wrong, "2024-03-11", END))
    return wrong


def killed_correction(farm, *sources, **asked):
    """It is recorded and planned, and nobody works on it. Returns its number."""
    workspace = farm._workspace
    version, staged = stage_correction(workspace, sources, ReadOptions())
    return submit(
        workspace, RunKind.CORRECTION, Request(**asked), reason="Notice", staged=staged, staged_on=version
    )


def once_before(monkeypatch, module, name, interfere):
    """Another user acts just after the first call of the function, and so before the lock is taken."""
    original = getattr(module, name)

    def wrapper(*arguments):
        monkeypatch.setattr(module, name, original)
        result = original(*arguments)
        interfere()
        return result

    monkeypatch.setattr(module, name, wrapper)

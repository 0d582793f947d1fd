"""Why a restatement or a new day waits for a person, as docs/concepts/corrections.md lists the cases."""

import pytest

from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import Run
from indexfarm.planning.request import Request
from indexfarm.publishing.causes.tracing import Causes
from indexfarm.publishing.review.hold_rules import why_new_days_are_held, why_restatement_is_held
from indexfarm.publishing.review.policy import Policy

WINDOW = {"beyond_window": "Beyond the window."}
CLOSE = {"kind": RunKind.RUN}


def policy(second_approver):
    return Policy({"second_approver": str(second_approver).lower(), "checks": "hold"})


def why(kind=RunKind.CORRECTION, versions=(), software=False, left_alone=0, beyond_window=None, **request):
    return why_restatement_is_held(
        Run(kind=kind, user="ann", software="now"),
        Request(**request),
        policy(request.get("second_approver", False)),
        Causes(versions=set(versions), software=software),
        left_alone=left_alone,
        beyond_window=beyond_window,
        findings=[],
    )


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (WINDOW, "Beyond the window"),
        (CLOSE | {"software": True}, "new version of the software"),
        (CLOSE | {"versions": [3]}, "Late data"),
        (CLOSE, "Late data"),
        ({"software": True}, "other than this correction"),
        ({"versions": [3]}, "other than this correction"),
        ({"left_alone": 1}, "left alone"),
        ({"second_approver": True}, "second approver"),
        ({"hold": True}, "as asked"),
    ],
)
def test_a_restatement_is_held(case, reason):
    assert reason in why(**case)


@pytest.mark.parametrize(
    "case",
    [
        {},
        WINDOW | {"override": "Minute 4"},
        WINDOW | {"forward_only": True},
    ],
)
def test_a_restatement_is_published(case):
    assert why(**case) is None


def test_a_correction_that_releases_days_needs_the_second_approver_and_a_close_does_not():
    correction, close = (Run(kind=kind, user="ann") for kind in (RunKind.CORRECTION, RunKind.RUN))
    assert "second approver" in why_new_days_are_held(correction, Request(), policy(True))
    assert why_new_days_are_held(close, Request(), policy(True)) is None

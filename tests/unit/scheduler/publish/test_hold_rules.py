"""Why a restatement or a new day waits for a person, as docs/concepts/corrections.md lists the cases."""

from datetime import date
from types import SimpleNamespace

import pytest

from indexfarm.models.lifecycle import RunKind
from indexfarm.models.runs import Run
from indexfarm.planning.request import Approval, Request
from indexfarm.publishing.causes.tracing import Causes
from indexfarm.publishing.review.hold_rules import why_new_days_are_held, why_restatement_is_held

APPROVED = Approval(user="bob", data_version=5, software="now", override=None)
OVERRIDDEN = APPROVED.model_copy(update={"override": "Minute 4"})
BEFORE_AN_UPGRADE = APPROVED.model_copy(update={"software": "earlier"})
WINDOW = {"beyond_window": "Beyond the window."}
CLOSE = {"kind": RunKind.RUN}


def why(kind=RunKind.CORRECTION, versions=(), software=False, left_alone=(), beyond_window=None, **request):
    return why_restatement_is_held(
        Run(kind=kind, user="ann", software="now"),
        Request(**request),
        SimpleNamespace(left_alone=set(left_alone)),
        Causes(versions=set(versions), software=software),
        beyond_window=beyond_window,
        findings=[],
    )


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (WINDOW, "Beyond the window"),
        (WINDOW | {"approval": APPROVED}, "Beyond the window"),
        (CLOSE | {"software": True}, "new version of the software"),
        (CLOSE | {"versions": [3]}, "Late data"),
        (CLOSE, "Late data"),
        ({"software": True}, "other than this correction"),
        ({"versions": [3]}, "other than this correction"),
        ({"versions": [3, 6], "approval": APPROVED}, "other than this correction"),
        ({"software": True, "approval": BEFORE_AN_UPGRADE}, "other than this correction"),
        ({"left_alone": [date(2024, 3, 5)]}, "left alone"),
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
        WINDOW | {"approval": OVERRIDDEN},
        WINDOW | {"forward_only": True},
        {"versions": [3, 5], "approval": APPROVED},
        {"versions": [5], "approval": BEFORE_AN_UPGRADE},
        {"software": True, "approval": APPROVED},
        {"left_alone": [date(2024, 3, 5)], "forward_only": True},
        {"second_approver": True, "hold": True, "approval": APPROVED},
    ],
)
def test_a_restatement_is_published(case):
    assert why(**case) is None


def test_new_days_that_were_approved_are_not_held_again():
    run = Run(kind=RunKind.CORRECTION, user="ann")
    assert "second approver" in why_new_days_are_held(run, Request(second_approver=True))
    assert why_new_days_are_held(run, Request(second_approver=True, hold=True, approval=APPROVED)) is None

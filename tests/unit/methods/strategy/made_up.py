"""Made-up inputs for the tests of risk control and allocation, and checks that hold for both."""

import math
import tomllib

import numpy as np
import pandas as pd
import pytest

from indexfarm.planning.builder import plan_indices
from tests.support.calculation import Calculation

DAYS = pd.bdate_range("2024-01-01", periods=60)


def day(position):
    return str(DAYS[position].date())


def walk(seed, volatility=0.01, drift=0.0, days=DAYS):
    return pd.Series(
        100 * np.exp(np.random.default_rng(seed).normal(drift, volatility, len(days)).cumsum()), days
    )


def steady(daily_return, days=DAYS):
    return pd.Series(100 * (1 + daily_return) ** np.arange(len(days)), days)


def flat(value, days=DAYS):
    return pd.Series(float(value), days)


def series(**by_id):
    return pd.concat(
        pd.DataFrame({"date": s.index, "id": id, "value": s.to_numpy()}) for id, s in by_id.items()
    )


def fx(base, quote, spots):
    return pd.DataFrame({"date": spots.index, "base": base, "quote": quote, "spot": spots.to_numpy()})


def decision(position, type, id="", **more):
    when = position if isinstance(position, str) else day(position)
    return {"date": when, "index": "X", "type": type, "id": id, "reason": "test", **more}


def variant(parent, keys=""):
    """The definitions of an index X that is `parent` with these keys changed."""
    return parent, f'id = "X"\nextends = "{tomllib.loads(parent)["id"]}"\n{keys}'


def returns(calculation, index="X"):
    return calculation.levels(index).pct_change().dropna()


def weights(calculation, when, index="X"):
    held = calculation.holdings(index, when).to_pydict()
    return dict(zip(held["id"], held["weight"], strict=True))


def terms(calculation, when, index="X"):
    return {term.symbol: term.value for term in calculation.explain(index, when).terms}


def messages(calculation, kind="warning", index="X"):
    notes = calculation.output(index, "notes")
    return notes[notes["kind"] == kind]["message"].tolist()


def last_day(calculation):
    return str(calculation.context.last_day("X"))


def step_keys(calculation):
    plan = plan_indices(calculation.context, {"X": None})
    outputs = {name: calculation.evaluation("X").outputs(name) for name in plan.steps}
    return {name: plan.key(name, outputs) for name in plan.steps}


def assert_explained(calculation, days, index="X"):
    daily = calculation.levels(index).pct_change().fillna(0)
    for when in days:
        explanation = calculation.explain(index, when)
        assert math.fsum(explanation.contributions.values()) == pytest.approx(daily[when], abs=1e-12)
        assert explanation.terms[0].value == calculation.levels(index)[when]
        assert math.fsum(weights(calculation, when, index).values()) == pytest.approx(1, abs=1e-12)


def assert_later_rows_change_nothing(tables, definitions, cuts):
    """Running to a day, and having no rows after it, both give the start of the full run, to the bit."""
    whole = Calculation(tables, *definitions)
    for cut in cuts:
        frames = {name: pd.DataFrame(rows) for name, rows in tables.items()}
        known = {name: rows[pd.to_datetime(rows["date"]) <= cut] for name, rows in frames.items()}
        shuffled = {name: rows.sample(frac=1, random_state=1) for name, rows in known.items() if len(rows)}
        early = Calculation(shuffled, *definitions)
        for name in ("levels", "composition", "indicators"):
            full = whole.output("X", name)
            expected = full[full["date"] <= cut]
            pd.testing.assert_frame_equal(whole.output("X", name, to=cut), expected, check_exact=True)
            pd.testing.assert_frame_equal(early.output("X", name), expected, check_exact=True)

"""The buckets step: which of a month's eligible bonds pass the rules of each sub-index.

It needs the screens' `eligible`, the terms so far, and the attributes if a rule names one. It sets:

narrowed    for each narrowing: its `label`, a bit for each of those bonds in id order, and any `error`
cap fields  for those bonds, the fields that the narrowings' caps go by
"""

import json
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import as_day
from indexfarm.conventions.columns import Remark
from indexfarm.errors import CalculationError
from indexfarm.methods.bond.eligibility import rules
from indexfarm.methods.bond.eligibility.credit import credit_of, fields_of
from indexfarm.methods.bond.eligibility.funnel import RULES, Form, Rule, Verdicts, rules_of
from indexfarm.methods.bond.eligibility.rules import Dates
from indexfarm.methods.bond.eligibility.universe import Universe
from indexfarm.methods.bond.eligibility.year_end import terms_so_far
from indexfarm.methods.bond.marks import cap_column, shards
from indexfarm.methods.bond.narrowing import ADMITS_ALL, Narrowing, nested
from indexfarm.methods.bond.params import BucketsParams
from indexfarm.methods.bond.settings import LeastLife, RatingRules, Selection
from indexfarm.methods.fields.values import attributes_of
from indexfarm.methods.steps import Json, Work

_NARROWED = pa.schema([("label", pa.string()), ("passes", pa.binary()), ("error", pa.string())])


def least_life(narrowing: Selection) -> LeastLife:
    """A maturity bucket goes by the average life of a securitised bond, at both ends."""
    months, years, _ = narrowing.life.to_stay
    return LeastLife(months, years, months / 12)


def _band_settings(narrowing: Selection) -> tuple[Any, ...]:
    assert isinstance(narrowing, Narrowing)
    rating = narrowing.rating
    return (rating, narrowing.unrated_pass) if rating.minimum or rating.maximum else ()


def _rating_band(bonds: Universe, dates: Dates, rating: RatingRules, unrated_pass: bool) -> Iterable[Remark]:
    return credit_of(bonds, rating).failures(rating, unrated_pass=unrated_pass)


_OWN_FORMS = {
    "rating": Rule("rating", _rating_band, _band_settings),
    "life_to_stay": Rule("life_to_stay", rules.minimum_life, lambda n: (least_life(n), "be in this index")),
}
_ADMITS_ALL = Narrowing.model_validate(nested(ADMITS_ALL))
_IDLE = {Form.of(_OWN_FORMS.get(rule.code, rule), _ADMITS_ALL).key for rule in RULES}


@lru_cache(maxsize=1 << 14)
def _parsed(text: str) -> tuple[Narrowing, list[Form]]:
    narrowing = Narrowing.model_validate(json.loads(text))
    forms = (Form.of(_OWN_FORMS.get(rule.code, rule), narrowing) for rule in rules_of(narrowing))
    return narrowing, [form for form in forms if form.key not in _IDLE and form.rule.code != "life_to_enter"]


def narrowing_forms(keys: Json) -> tuple[Narrowing, list[Form]]:
    """With its rules that can turn a member of the parent away."""
    return _parsed(json.dumps(keys))


def eligible_verdicts(work: Work) -> Verdicts:
    params = BucketsParams.of(work)
    bonds = Universe.of_ids(shards(work, "eligible", ["id"])["id"], terms_so_far(work), attributes_of(work))
    day = as_day(params.rebalance_day)
    return Verdicts(bonds, Dates(as_day(params.selection_day), day, next_business_day=day, settlement=day))


def buckets(work: Work) -> dict[str, pa.Table]:
    verdicts = eligible_verdicts(work)
    narrowed = []
    fields = {}
    for label, keys in work.settings["narrowings"].items():
        narrowing, forms = narrowing_forms(keys)
        try:
            narrowed.append({"label": label, "passes": np.packbits(verdicts.passes(forms)).tobytes()})
        except CalculationError as error:
            narrowed.append({"label": label, "error": str(error)})
        for cap in narrowing.weighting.caps:
            fields[cap_column(label, cap.by)] = fields_of(verdicts.bonds, narrowing.rating)[cap.by].written()
    return {"narrowed": pa.Table.from_pylist(narrowed, _NARROWED), "cap fields": pa.table(fields)}

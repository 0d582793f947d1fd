"""Caps on the weight of groups of bonds."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Floats
from indexfarm.methods.checks.catalogue import Finding
from indexfarm.methods.fields.settings import Cap
from indexfarm.methods.fields.values import Fields, TextColumn
from indexfarm.methods.weighting.settings import Weighting
from indexfarm.methods.weighting.stages import weigh


def cap_factors(
    amounts: Floats, ids: TextColumn, caps: Sequence[Cap], columns: Mapping[str, TextColumn], day: date
) -> tuple[Floats, list[Finding]]:
    """`columns` has each cap's field."""
    if not (amounts > 0).any():
        return np.ones(len(amounts)), []
    fields = Fields(pa.table({**columns, "id": ids}), None)
    weighted = weigh(amounts, Weighting(caps=list(caps)), lambda: fields, day)
    return weighted.factors, weighted.findings


def cap_warnings(caps: Sequence[Cap]) -> list[str]:
    return list(Weighting(caps=list(caps)).warnings())

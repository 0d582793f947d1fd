"""The keys that a definition's `bucket` stands for."""

from collections.abc import Mapping, Sequence
from typing import Any

from indexfarm.conventions.ratings import SCALES
from indexfarm.errors import InputError

_MONTHS_PER_YEAR = 12


def maturity_keys(keys: Mapping[str, Any], years: Sequence[Any]) -> dict[str, Any]:
    """From the first number of years, and under the second if there is one."""
    is_numeric = all(isinstance(edge, int | float) and not isinstance(edge, bool) for edge in years)
    if not is_numeric or len(years) > 2 or any(edge * _MONTHS_PER_YEAR % 1 for edge in years):
        raise InputError(
            "bucket.maturity is in years that make whole months: [1, 3], or [10] for 10 and more."
        )
    months = [round(edge * _MONTHS_PER_YEAR) for edge in years]
    life = {"months_to_stay": months[0]}
    if len(months) == 2:
        life["under_months"] = months[1]
    to_enter = keys.get("life", {}).get("months_to_enter")
    if isinstance(to_enter, int) and to_enter < months[0]:
        life["months_to_enter"] = months[0]
    return {"life": life}


def rating_keys(grades: Sequence[Any]) -> dict[str, Any]:
    """From the best to the worst that is named. A letter grade such as AA takes in AA+ and AA-."""
    scale = SCALES["sp"]
    notches = []
    for grade in grades:
        named = [place for place, notch in enumerate(scale) if grade in (notch, notch.rstrip("+-"))]
        if not named:
            raise InputError(f"bucket.rating: {grade!r} is not a rating such as AA or BBB-.")
        notches += named
    return {"rating": {"maximum": scale[min(notches)], "minimum": scale[max(notches)]}}

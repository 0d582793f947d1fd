"""A basket's arithmetic. Arrays have a row a day and a column a component."""

import math
from collections.abc import Iterable

import numpy as np

from indexfarm.conventions.arrays import Floats
from indexfarm.methods.basket.params import Weights
from indexfarm.methods.decisions import Decision, refusal


def drifted(weights: Floats, bought_at: Floats, values: Floats) -> Floats:
    """What each holding has grown to, for a basket of 1 when it was bought."""
    return np.asarray(weights * (values / bought_at))


def row_sums(values: Floats) -> Floats:
    """Added up in the order of the columns, whatever the array's shape."""
    return values.cumsum(axis=1)[:, -1]


def left_after_fees(growth: Floats, fees: Floats, left_before: float) -> Floats:
    """What the fees leave of the basket. They start on the second row, each a part of the previous level."""
    return np.append(left_before, 1 - fees * growth[:-1] / growth[1:]).cumprod()


def scaled_to_one(weights: Weights) -> Weights:
    total = math.fsum(weights.values())
    return {id: weight / total for id, weight in sorted(weights.items())}


def after_exits(weights: Weights, exits: Iterable[Decision]) -> Weights:
    """A leaver's weight goes to its successor, or else to the others pro rata."""
    left = dict(weights)
    for exit in exits:
        if exit.id not in left:
            continue
        freed = left.pop(exit.id)
        if exit.type == "substitute" and exit.successor:
            left[exit.successor] = left.get(exit.successor, 0) + freed
        elif not left:
            raise refusal(exit, "no component would be left.")
    return scaled_to_one(left)

"""Rows of `curves` as zero rates, which are continuous, linear between their points and flat outside."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Flags, Floats, Integers, floats_of, is_among, positions_in
from indexfarm.conventions.columns import integers_of

KEY_RATES = {"6m": 0.5, **{f"{years}y": float(years) for years in (1, 2, 3, 5, 7, 10, 20, 30)}}
OLDEST_CURVE = 7
"""In days. A day without a curve takes the last one before it, up to this age."""
_FAR = 10_000.0
_STEPS_A_COUPON = 24
"""Par yields are worked out at so many lives in half a year, and are linear between."""
_MOST_STEPS = 50


class Curves:
    """One row of `tenors` and `zeros` for each id and date. They are padded, so that any time lies within."""

    def __init__(self, rows: pa.Table | None, ids: Sequence[str]) -> None:
        self._keys = np.zeros(0, np.int64)
        self.tenors = self.zeros = np.zeros((0, 2))
        self._groups: list[tuple[list[int], Floats, Floats | None]] = []
        """Curves with the same points: their rows, the points' years, and the rates if all are par yields."""
        if rows is not None and len(rows := rows.filter(is_among(rows["id"], ids))):
            self._build(rows, positions_in(rows["id"], ids))

    def _build(self, rows: pa.Table, codes: Integers) -> None:
        keys = _key(codes, integers_of(rows["date"]))
        order = np.lexsort((floats_of(rows["years"]), keys))
        years, rates = floats_of(rows["years"])[order], floats_of(rows["rate"])[order] / 100
        is_par = is_among(rows["kind"], ["par"])[order]
        self._keys, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        alike = defaultdict(list)
        for curve, points in enumerate(map(slice, starts, starts + counts)):
            alike[years[points].tobytes(), is_par[points].tobytes()].append(curve)
        self.tenors = np.full((len(starts), counts.max() + 2), _FAR)
        self.tenors[:, 0] = -1
        self.zeros = np.empty_like(self.tenors)
        for curves in alike.values():
            places = starts[curves, None] + np.arange(counts[curves[0]])
            tenors, par = years[places[0]], is_par[places[0]]
            zeros = _bootstrapped(tenors, rates[places], par)
            self.tenors[curves, 1 : len(tenors) + 1] = tenors
            self.zeros[curves] = zeros[:, np.clip(np.arange(self.zeros.shape[1]) - 1, 0, len(tenors) - 1)]
            self._groups.append((curves, tenors, rates[places] if par.all() else None))

    def rows(self, codes: Integers, days: Integers) -> Integers:
        """For places among the ids, and days. -1 where there is no curve, or it cannot be bootstrapped."""
        keys = _key(codes, days)
        rows = np.searchsorted(self._keys, keys, side="right") - 1
        is_sound = np.append(np.isfinite(self.zeros).all(axis=1), False)[rows]
        return np.where(is_sound & (keys - np.append(self._keys, 0)[rows] <= OLDEST_CURVE), rows, -1)

    def par_yields(self, rows: Integers, lives: Floats) -> Floats:
        """In percent. Where a curve is given in par yields, they are linear between its points."""
        places = np.nan_to_num(lives) * 2 * _STEPS_A_COUPON
        coupons = int(places.max(initial=0)) // _STEPS_A_COUPON + 2
        times = np.arange(1, coupons * _STEPS_A_COUPON + 1) / (2 * _STEPS_A_COUPON)
        table = np.zeros((len(self.zeros) + 1, len(times)))
        for curves, tenors, given in self._groups:
            if given is None:
                table[curves] = _par_yields(times, _between(times, tenors, self.zeros[curves, 1:]))
            else:
                table[curves] = _between(times, tenors, given)
        below = np.maximum(places.astype(np.intp), 1)
        lower, upper = table[rows, below - 1], table[rows, below]
        return np.asarray(100 * (lower + (places - below) * (upper - lower)))


def _key(codes: Integers, days: Integers) -> Integers:
    return (codes.astype(np.int64) << 32) + days


def _between(times: Floats, tenors: Floats, rates: Floats) -> Floats:
    """`rates[curve, point]` at some times."""
    places = np.interp(times, tenors, np.arange(len(tenors)))
    below = places.astype(np.intp)
    above = np.minimum(below + 1, len(tenors) - 1)
    return np.asarray(rates[:, below] + (places - below) * (rates[:, above] - rates[:, below]))


def _par_yields(times: Floats, zeros: Floats) -> Floats:
    """Coupons fall every half year back from the end, and the first is short."""
    discounts = np.exp(-zeros * times)
    paid = (np.minimum(times, 0.5) * discounts).reshape(len(zeros), -1, _STEPS_A_COUPON)
    return np.asarray((1 - discounts) / paid.cumsum(axis=1).reshape(discounts.shape))


def _bootstrapped(tenors: Floats, rates: Floats, is_par: Flags) -> Floats:
    """Point by point, the zero rate at which a bond that pays the par yield twice a year is worth par."""
    zeros = rates.copy()
    for point in np.flatnonzero(is_par).tolist():
        known = tenors[: point + 1]
        times = np.arange(tenors[point], 1e-9, -0.5)
        amounts = rates[:, point, None] * np.minimum(times, 0.5) + (times == tenors[point])
        exposures = times * np.interp(times, known, known == tenors[point])
        unsolved = np.ones(len(zeros), np.bool_)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                worths = amounts * np.exp(-_between(times, known, zeros) * times)
                # Summed in order, and each curve stops by itself, so that none depends on the others.
                steps = (worths.cumsum(axis=1)[:, -1] - 1) / (worths * exposures).cumsum(axis=1)[:, -1]
                zeros[unsolved, point] += steps[unsolved]
                unsolved &= ~(np.abs(steps) < 1e-10)
                if not unsolved.any():
                    break
        zeros[unsolved, point] = np.nan
    return zeros

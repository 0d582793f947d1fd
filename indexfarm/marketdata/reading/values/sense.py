"""Values that are valid, and unlikely to mean what they say."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from indexfarm.conventions.arrays import floats_of, positions_in
from indexfarm.errors import InputError
from indexfarm.marketdata.reading.layout.model import Layout
from indexfarm.marketdata.reading.problems import Flaw, doubt
from indexfarm.marketdata.reading.values.iso import country_name
from indexfarm.marketdata.reading.values.row_rules import ColumnFlaws, Rows

_HIGHEST_PRICE_PER_100 = 1000.0

_SELDOM_ISSUERS = {
    **{"NE": "NL", "IR": "IE", "GE": "DE", "GM": "DE", "GY": "DE", "SZ": "CH", "AS": "AT AU"},
    **{"SS": "SE", "SM": "ES", "BZ": "BR", "BD": "BM"},
}
_FREQUENT_ISSUERS = {
    **{"DE": "DK", "CH": "CN", "CN": "CA", "GR": "DE", "AU": "AT", "SI": "SG", "SN": "SG", "SK": "KR"},
    **{"SA": "ZA", "IS": "IL", "ID": "IE", "PL": "PT", "IM": "IT", "BB": "BE", "CI": "KY CL", "MA": "MY"},
    "NA": "NL",
}
_TWO_MEANINGS = _SELDOM_ISSUERS | _FREQUENT_ISSUERS
"""ISO codes by which terminals, exchanges or the FIPS list mean other countries, and those countries."""


@dataclass(frozen=True)
class _Floor:
    """A column in which every value is under `size` is probably in another unit."""

    size: float
    meaning: str
    factor: str


_AS_FRACTIONS = "a fraction, and not in percent"
_FLOORS = {
    "coupon": _Floor(0.2, _AS_FRACTIONS, "100"),
    "dividend_yield": _Floor(0.2, _AS_FRACTIONS, "100"),
    "rate": _Floor(1, _AS_FRACTIONS, "100"),
    "bid": _Floor(10, "a yield or a price per unit, and not a price per 100", "100"),
    "amount_outstanding": _Floor(100_000, "in millions", "1e6"),
}
_ENOUGH_TO_REFUSE = 3


class Magnitudes:
    """Watches whole columns, as their batches go by. --scale says that the user has seen to one."""

    def __init__(self, layout: Layout) -> None:
        stated = {*layout.constants, *layout.scales}
        self._may_refuse = layout.spec.name != "curves"  # Fitted rates near zero have many decimals.
        self._small: dict[str, set[float]] = {name: set() for name in _FLOORS.keys() & layout.given - stated}
        """Some values above zero, of the columns that have had none over their floor."""

    def see(self, batch: pa.Table) -> None:
        for name in list(self._small):
            numbers = floats_of(batch[name])
            if (np.abs(numbers) >= _FLOORS[name].size).any():
                del self._small[name]
            else:
                self._small[name].update(np.unique(numbers[numbers > 0])[-100:].tolist())

    def judge(self, file: str) -> list[str]:
        """Warnings. Percentages that are also finer than any market quotes them are refused."""
        warnings = []
        for name, values in sorted(self._small.items()):
            floor = _FLOORS[name]
            if not values:
                continue
            message = (
                f"No {name} is above {max(values):,.15g}. Is each {floor.meaning}? Then give "
                f"--scale {name}={floor.factor}. If they are right, give --scale {name}=1."
            )
            too_fine = floor.meaning == _AS_FRACTIONS and any(round(value, 3) != value for value in values)
            if self._may_refuse and too_fine and len(values) >= _ENOUGH_TO_REFUSE:
                raise InputError(f"{file}: {message}")
            warnings.append(message)
        return warnings


def unlikely_values(layout: Layout, rows: Rows, cells: dict[str, pa.Array]) -> ColumnFlaws:
    """`cells` are as the file has them."""
    given = [column for column in layout.spec.columns if column.name in cells]
    for name in (c.name for c in given if c.unit == "per_100" and c.name not in layout.scales):
        why = f"is very high for a price per 100. If it is in another unit, give --scale {name}=FACTOR."
        yield name, doubt(rows.numbers(name) >= _HIGHEST_PRICE_PER_100, why)
    countries = [column.name for column in given if column.kind == "country"]
    if countries:
        prefixes = _isin_countries(rows.columns.get("id", rows.columns[countries[0]]))
        for name in countries:
            yield from ((name, flaw) for flaw in _vendors_countries(layout, name, cells[name], prefixes))


def _vendors_countries(layout: Layout, name: str, cells: pa.Array, prefixes: pa.Array) -> list[Flaw]:
    """An ISIN of the country that a vendor means by the code is all but proof."""
    translated = {word.upper() for word in layout.translations.get(name, {})}
    present = set(pc.unique(cells).cast(pa.string()).to_pylist()) - translated
    flaws = []
    for code in sorted(present & _TWO_MEANINGS.keys()):
        meant = _TWO_MEANINGS[code]
        coded = positions_in(cells, [code]) >= 0
        with_other_isin = coded & (positions_in(prefixes, meant.split()) >= 0)
        other = meant.split()[0]
        others = " or ".join(map(country_name, meant.split()))
        why = (
            f"is {country_name(code)} as an ISO country code, but some vendors mean {others} by it. "
            f"Give --translate {name}:{code}={other}, or {name}:{code}={code} if it is right."
        )
        if code in _SELDOM_ISSUERS:
            flaws += [Flaw(with_other_isin, why), doubt(coded & (positions_in(prefixes, [code]) < 0), why)]
        else:
            flaws.append(doubt(with_other_isin, why))
    return flaws


def _isin_countries(ids: pa.Array) -> pa.Array:
    """The first two letters of each id that is as long as an ISIN."""
    encoded = ids.dictionary_encode()
    distinct = encoded.dictionary.cast(pa.string())
    prefixes = pc.if_else(
        pc.equal(pc.binary_length(distinct), 12), pc.utf8_slice_codeunits(distinct, 0, 2), ""
    )
    return prefixes.dictionary_encode().take(encoded.indices)

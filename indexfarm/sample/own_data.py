"""What users bring for their own indices: attributes, and a client's weights."""

import zlib

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Days
from indexfarm.sample.economy import BONDS_START, Economy
from indexfarm.sample.folder import Columns, Folder

CLIENT = "CLIENT"
"""The index that the weights are for."""

_CLIENT_MEMBERS = 8
_FOOD_COMPANIES_PER_TOBACCO = 2


def write_issuer_attributes(folder: Folder, bonds: Columns) -> None:
    """A sector and a score for each corporate issuer. They follow from its name, which ends in its trade."""
    issuers = sorted(set(bonds["issuer"][bonds["issuer_type"] == "corporate"]))
    draws = [zlib.crc32(issuer.encode()) for issuer in issuers]
    sectors = [_sector(issuer, draw) for issuer, draw in zip(issuers, draws, strict=True)]
    scores = [f"{2 + draw % 80 / 10:.1f}" for draw in draws]
    for name, values in (("sector", sectors), ("esg_score", scores)):
        dates = np.full(len(issuers), BONDS_START - np.timedelta64(31, "D"))
        if issuers:
            folder.add(
                "attributes",
                {"date": dates, "id": pa.array(issuers), "name": name, "value": pa.array(values)},
            )


def _sector(issuer: str, draw: int) -> str:
    trade = issuer.partition(" ")[2]
    return "Tobacco" if trade == "Foods" and draw % _FOOD_COMPANIES_PER_TOBACCO == 0 else trade


def write_client_weights(folder: Folder, economy: Economy, ids: pa.Array, days: Days) -> None:
    """A new choice among the shares on each of the days, in whole percent."""
    random = economy.random("weights")
    count = min(_CLIENT_MEMBERS, len(ids))
    for day in days:
        chosen = np.sort(random.choice(len(ids), count, replace=False))
        percent = 5 + random.multinomial(100 - 5 * count, random.dirichlet(np.full(count, 3.0)))
        rows = {"date": np.full(count, day), "index": CLIENT, "id": ids.take(chosen), "weight": percent / 100}
        folder.add("weights", rows)

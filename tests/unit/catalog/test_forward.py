"""Whatever two definitions are, the rewritten one has the old rules up to a day and the new after it."""

import json
import random
from datetime import date, timedelta

from indexfarm.catalog.definitions import Catalog
from indexfarm.catalog.forward import Past, forward_texts
from indexfarm.marketdata.store import to_json_bytes

DAYS = [date(2024, 4, 1) + timedelta(count) for count in range(6)]
KEYS = ["hedge_ratio", "currency_hedge_ratios.USD", "currency_hedge_ratios.EUR", "selection_lag"]


def some_keys(rng, least):
    return "".join(f"{key} = {rng.randint(2, 4)}\n" for key in rng.sample(KEYS, rng.randint(least, 2)))


def some_text(rng, id, parent):
    days = rng.sample(DAYS, rng.randint(0, 2))
    changes = "".join(f"[[changes]]\neffective = {day}\n{some_keys(rng, 1)}" for day in days)
    return f'id = "{id}"\nextends = "{parent}"\n{some_keys(rng, 0)}{changes}'


def test_the_past_is_kept_and_the_future_is_as_given():
    rng = random.Random(1)
    for _ in range(25):
        old, new = ({"P": some_text(rng, "P", "SOLWECCH"), "C": some_text(rng, "C", "P")} for _ in range(2))
        stored = Catalog.from_json(json.loads(to_json_bytes(Catalog.of(old).to_json())))
        last = rng.choice(DAYS[:-1])
        pasts = {id: Past(stored.resolved[id], last) for id in "CP"}
        texts = forward_texts(new, pasts, "Why")
        assert forward_texts(texts, pasts, "Why") == texts
        given = Catalog.of(new)
        dated = Catalog.of(texts)
        for id in "PC":
            for day in DAYS:
                wanted = stored if day <= last else given
                assert dated[id].rules_on(day).model_dump() == wanted[id].rules_on(day).model_dump()

"""The steps of one block of periods, side by side for each shard of bonds:

list -> screen -> holdings -> value -> checks -> totals -> index
(all)   (shard)   (all)       (shard)  (shard)   (all)     (every block)
"""

from datetime import date, timedelta
from functools import cached_property
from itertools import groupby

import pyarrow as pa

from indexfarm.methods.bond.cutting import of_shard
from indexfarm.methods.bond.event_checks import EVENTS_BEFORE
from indexfarm.methods.bond.measures import Needs
from indexfarm.methods.bond.selection_plan import RECENT, Inputs, SelectionPlan, as_params, interned
from indexfarm.methods.shards import buckets_of
from indexfarm.methods.steps import Json, Output, Rows, Step

_ONE_DAY = timedelta(1)
_PRICE_LIMITS = {"price_factor", "price_jump", "unchanged_days"}
_PRICES = "bond_prices"


class BlockPlan(SelectionPlan):
    """Adds the steps that value what is selected."""

    def pricing(self, shard: int | None) -> tuple[Json, Inputs]:
        """The parameters and the inputs that give a shard's prices and events. None: those of all."""
        shards = self.shards if shard is None else [shard]
        split = (0, 1) if shard is None else (shard, len(self.shards))
        last = self.block.last
        inputs: Inputs = {name: source for each in shards for name, source in self.universe(each).items()}
        prices = {"prices": Rows(_PRICES, self.first_selection, last, shard=split)}
        if self.until < last:
            inputs["later events"] = Rows("bond_events", self.until + _ONE_DAY, last, shard=split)
        visitors = self._visitors[shard] if shard is not None else {}
        for (first, stop), exchanges in groupby(
            sorted(visitors.items(), key=lambda pair: pair[1]), lambda pair: pair[1]
        ):
            prices[f"successors' prices {first} {stop}"] = Rows(
                _PRICES, first, stop, tuple(sorted(id for id, _ in exchanges))
            )
        if visitors and self.until < last:
            inputs["successors' events"] = Rows(
                "bond_events", self.until + _ONE_DAY, last, tuple(sorted(visitors))
            )
        decisions = [d for d in self.decisions if d.id and self.first_selection <= d.date <= last]
        if decisions and shard is not None:
            buckets = buckets_of(pa.array([decision.id for decision in decisions])) % len(self.shards)
            decisions = [
                d for d, of in zip(decisions, buckets, strict=True) if of == shard or d.id in visitors
            ]
        return {"shards": shards, "prices": list(prices), "decisions": as_params(decisions)}, inputs | prices

    @cached_property
    def _visitors(self) -> list[dict[str, tuple[date, date]]]:
        """By shard: the successors from other shards that its bonds may become, and when prices count."""
        shards = len(self.shards)
        rebalances = self.block.rebalances
        ends = [*(rebalance.day for rebalance in rebalances[1:]), self.block.last]
        homes: dict[str, set[int]] = {}
        visitors: list[dict[str, tuple[date, date]]] = [{} for _ in self.shards]
        for row in self.exchanges:
            reached = {row["bucket"] % shards, *homes.get(row["id"], ())}
            homes.setdefault(row["successor"], set()).update(reached)
            earliest = RECENT if self.announced else timedelta(0)
            spans = [
                (r.selection_day, end)
                for r, end in zip(rebalances, ends, strict=True)
                if r.selection_day - earliest < row["date"] <= end
            ]
            for shard in reached - {row["new_bucket"] % shards} if spans else ():
                known = visitors[shard].get(row["successor"], spans[0])
                visitors[shard][row["successor"]] = min(known[0], spans[0][0]), max(known[1], spans[-1][1])
        return visitors

    def valuing(self, shard: int | None, source: str | None, needs: Needs) -> tuple[Json, Inputs]:
        params, inputs = self.shared_pricing(shard)
        market = self.market(self.first_selection, self.block.last)
        return {
            **params,
            "source": source,
            "options": needs.options,
            "of_shards": len(self.shards) if shard is not None else 1,
        }, inputs | market | dict(needs.inputs)

    def shared_pricing(self, shard: int | None) -> tuple[Json, Inputs]:
        key = (BlockPlan, id(self.lists[0]), self.timetable_key, shard, repr(self.decisions))
        return self.context.shared(key, lambda: self.pricing(shard))

    def positions(self, shard: int) -> Inputs:
        eligible = Output(self.screens[shard].name, "eligible")
        return {"eligible": eligible, "positions": Output(self.holdings.name, f"positions {shard}")}

    @cached_property
    def value_settings(self) -> Json:
        return interned({"periods": self.periods, "timetable": self.timetable}, self.context)

    def _values(self, shard: int, source: str | None = None, needs: Needs | None = None) -> Step:
        params, inputs = self.valuing(shard, source, needs or Needs())
        return self.add(
            "value",
            of_shard(source or "value", shard, len(self.shards)),
            self.value_settings,
            params,
            inputs | self.positions(shard),
            seconds=0.03 + 2e-6 * self.size / len(self.shards),
            shares=self.sharing(source or "value", shard),
        )

    def _checks(self, shard: int, value: Step) -> Step:
        params, inputs = self.shared_pricing(shard)
        inputs = inputs | self.positions(shard) | {"spans": Output(value.name, "spans", optional=True)}
        inputs["composition"] = Output(value.name, "composition")
        inputs["sample"] = Output(self.holdings.name, f"sample {shard}")
        since = self.block.first - EVENTS_BEFORE
        inputs["recent events"] = Rows("bond_events", since, self.block.last, shard=(shard, len(self.shards)))
        return self.add(
            "checks",
            of_shard("check prices", shard, len(self.shards)),
            self._check_settings,
            params,
            inputs,
            seconds=0.02,
            shares=value.shares,
        )

    @cached_property
    def _check_settings(self) -> Json:
        limits = {
            "limits": self.rules.checks.model_dump(include=_PRICE_LIMITS),
            "stale_after_days": self.rules.stale_after_days,
            "selection_days": [str(day) for day in self.block.selection_days],
        }
        return interned({**self.value_settings, **limits}, self.context)

    def _totals(self, source: str | None, inputs: Inputs) -> Step:
        inputs["factors"] = Output(self.holdings.name, "factors")
        params = {"shards": self.shards, "source": source}
        return self.add(
            "totals",
            f"totals of {source} {{}}" if source else "totals {}",
            self.value_settings,
            params,
            inputs,
            seconds=0.02,
        )

    @cached_property
    def totals(self) -> tuple[list[Step], Step]:
        """The value steps, and the one that adds them up."""
        values = []
        inputs: Inputs = {name: Output(self.holdings.name, name) for name in ("periods", "notes")}
        inputs["stages"] = Output(self.holdings.name, "stages", optional=True)
        inputs["later terms"] = Rows("bonds", self.block.first + _ONE_DAY, self.block.last, repeats=True)
        for shard in self.shards:
            values.append(self._values(shard))
            checks = self._checks(shard, values[-1])
            sources = self.positions(shard) | {
                name: Output(values[-1].name, name) for name in ("sums", "composition", "fingerprints")
            }
            sources |= {name: Output(values[-1].name, name, optional=True) for name in ("spans", "doubts")}
            sources |= {
                name: Output(checks.name, name, optional=True)
                for name in ("flagged", "flagged events", "watched", "unpriced", "decided")
            }
            inputs |= {f"{name} {shard}": source for name, source in sources.items()}
        return values, self._totals(None, inputs)

    def measured(self, source: str, needs: Needs) -> Step:
        inputs: Inputs = {}
        for shard in self.shards:
            step = self._values(shard, source, needs)
            inputs[f"sums {shard}"] = Output(step.name, "sums")
            inputs[f"doubts {shard}"] = Output(step.name, "doubts", optional=True)
        return self._totals(source, inputs)

"""The level, read literally from docs/methodology/bond.md: plain Python, one holding and one day at a time.

It takes schedules and accrued interest from QuantLib, and nothing from the product.
"""

from dataclasses import dataclass
from datetime import date

import QuantLib as ql

from tests.unit.bonds.peer import Peer, to_date, to_ql

CALENDAR = ql.TARGET()
_ORDER = ["coupon", "scheduled_paydown", "paydown", "redemption", "exchange"]
_NEVER = date.max


def business_days(first, last):
    return [to_date(day) for day in CALENDAR.businessDayList(to_ql(first), to_ql(last))]


def shifted(day, count):
    return to_date(CALENDAR.advance(to_ql(day), count, ql.Days))


@dataclass
class Holding:
    id: str
    face: float
    since: date
    owed_detached_coupon: bool


class LiteralIndex:
    """Every bond is eligible from its first row until it is repaid, exchanged or in default."""

    def __init__(self, tables, lag, selection_lag):
        self.terms = {row["id"]: row for row in tables["bonds"]}
        self.quotes = {(row["id"], date.fromisoformat(row["date"])): row for row in tables["bond_prices"]}
        self.fx = {(row["base"], date.fromisoformat(row["date"])): row["spot"] for row in tables["fx"]}
        self.events = [row | {"day": date.fromisoformat(row["date"])} for row in tables["bond_events"]]
        self.lag = lag
        self.selection_lag = selection_lag
        self._peers = {}

    def known(self, id, today):
        mine = [event for event in self.events if event["id"] == id]
        return [event for event in mine if event["day"] <= today or event["type"].startswith("scheduled")]

    def first(self, id, today, *types):
        return min(
            (event["day"] for event in self.known(id, today) if event["type"] in types), default=_NEVER
        )

    def peer(self, id, today):
        steps = [e for e in self.known(id, today) if e["type"] in ("coupon_change", "scheduled_coupon")]
        if (id, len(steps)) not in self._peers:
            self._peers[id, len(steps)] = Peer(self.terms[id], steps)
        return self._peers[id, len(steps)]

    def accrued(self, id, today, day):
        flat = day >= self.first(id, today, "flat", "default", "missed_coupon")
        return 0 if flat else self.peer(id, today).accrued(day)

    def coupon(self, holding, number, today, day, opening):
        """What a holder has of a coupon on `day`, per 100: all of it once it is detached or due."""
        peer = self.peer(holding.id, today)
        due = peer.dates[number]
        missed = self.first(holding.id, today, "missed_coupon")
        if day >= self.first(holding.id, today, "flat", "default", "missed_coupon"):
            return 0
        if missed != _NEVER and due == max((paid for paid in peer.dates if paid <= missed), default=None):
            return 0
        if opening > peer.last_cum_day(number) and not holding.owed_detached_coupon:
            return 0
        return peer.amount(number) if day == due or day > peer.last_cum_day(number) else 0

    def worth(self, holding, today, first_settlement, price):
        """In the bond's currency, with its cash and with any successor."""
        id = holding.id
        peer = self.peer(id, today)
        opening = max(holding.since, first_settlement)
        settlement = shifted(today, self.lag)
        happenings = [{"day": due, "type": "coupon"} for due in peer.dates if opening < due <= settlement]
        for event in self.known(id, today):
            if event["type"] == "scheduled_paydown":
                paid = event["day"] < self.first(id, today, "flat", "default", "missed_coupon")
                happenings += [event] if paid and opening < event["day"] <= settlement else []
            elif event["type"] in _ORDER and event["day"] > holding.since:
                happenings.append(event)
        face = holding.face
        total = 0
        for event in sorted(happenings, key=lambda event: (event["day"], _ORDER.index(event["type"]))):
            day = max(event["day"], opening)
            if event["type"] == "coupon":
                total += face / 100 * self.coupon(holding, peer.dates.index(day), today, day, opening)
                continue
            repaid = face * (event["value"] / 100 if "paydown" in event["type"] else 1)
            interest = self.accrued(id, today, day) + self.coupon(
                holding, peer.next_coupon(day), today, day, opening
            )
            total += repaid / 100 * interest
            if event["type"] == "exchange":
                successor = Holding(event["successor"], repaid * event["value"] / 100, event["day"], False)
                total -= successor.face / 100 * self.accrued(successor.id, today, day)
                total += self.worth(successor, today, first_settlement, price)
            else:
                total += repaid / 100 * (event["price"] or 100)
            face -= repaid
        detached = self.coupon(holding, peer.next_coupon(settlement), today, settlement, opening)
        return total + face / 100 * (price(id) + self.accrued(id, today, settlement) + detached)

    def select(self, day, bucket_only=False):
        """Faces by id. A successor is in the bucket of the bond that was selected."""
        selection_day = shifted(day, -self.selection_lag)
        faces = {}
        for id, terms in self.terms.items():
            known = terms["date"] <= str(selection_day) < str(self.first(id, day, "exchange"))
            if known and self.first(id, day, "redemption", "default") > day:
                faces[id] = terms["amount_outstanding"]
                flat = self.first(id, day, "flat", "default", "missed_coupon")
                for event in self.known(id, day):
                    kinds = ["paydown", "scheduled_paydown"] if event["day"] < flat else ["paydown"]
                    if event["type"] in kinds and terms["date"] < event["date"] <= str(selection_day):
                        faces[id] *= 1 - event["value"] / 100
        if bucket_only:
            faces = {id: face for id, face in faces.items() if self.in_bucket(id, day)}
        for event in self.exchanges(selection_day, day):
            face = faces.pop(event["id"], 0) * event["value"] / 100
            if face:
                faces[event["successor"]] = faces.get(event["successor"], 0) + face
        return faces

    def in_bucket(self, id, day):
        """A sub-index holds only some of what is selected. Whether a bond is new does not depend on this."""
        return True

    def exchanges(self, after, until):
        found = [
            event for event in self.events if event["type"] == "exchange" and after < event["day"] <= until
        ]
        return sorted(found, key=lambda event: event["day"])

    def total(self, holdings, today, rebalance_day, price):
        rates = {"USD": 1, "GBP": self.fx["GBP", today]}
        return sum(
            rates[self.terms[holding.id]["currency"]]
            * self.worth(holding, today, shifted(rebalance_day, self.lag), price)
            for holding in holdings
        )

    def bid(self, id, day):
        return self.quotes[id, max(dated for name, dated in self.quotes if name == id and dated <= day)][
            "bid"
        ]

    def levels(self, start, end):
        levels = {start: 1000.0}
        held_since = {}
        rebalance_day = previous = None
        holdings = []
        base = None
        for day in business_days(start, end):
            if rebalance_day:
                worth = self.total(holdings, day, rebalance_day, lambda id, day=day: self.bid(id, day))
                levels[day] = levels[rebalance_day] * (worth / base if holdings else 1)
            if day == start or CALENDAR.isEndOfMonth(to_ql(day)):
                previous, rebalance_day = rebalance_day, day
                for event in self.exchanges(previous or day, day):
                    if event["id"] in held_since:
                        held_since.setdefault(event["successor"], start)
                faces = self.select(day)
                new = faces.keys() - held_since.keys()
                held_since = {id: held_since.get(id, day) for id in faces}
                holdings = [
                    Holding(id, face, day, self._held_cum(id, held_since[id], day))
                    for id, face in self.select(day, bucket_only=True).items()
                ]
                side = {id: "ask" if id in new and previous else "bid" for id in faces}
                base = self.total(
                    holdings, day, day, lambda id, day=day, side=side: self.quotes[id, day][side[id]]
                )
        return levels

    def _held_cum(self, id, bought, today):
        peer = self.peer(id, today)
        return shifted(bought, self.lag) <= peer.last_cum_day(peer.next_coupon(shifted(today, self.lag)))


class LiteralPriceIndex(LiteralIndex):
    def accrued(self, id, today, day):
        return 0

    def coupon(self, holding, number, today, day, opening):
        return 0


class LiteralCappedIndex(LiteralIndex):
    """Without the `excluded` issuers, and with none over the `cap`. It knows no exchanges."""

    excluded = ()
    cap = 1

    def select(self, day, bucket_only=False):
        on = shifted(day, -self.selection_lag)
        issuers = {id: self.terms[id]["issuer"] for id in self.terms}
        faces = {id: face for id, face in super().select(day).items() if issuers[id] not in self.excluded}
        rates = {"USD": 1, "GBP": self.fx["GBP", on]}
        values = {}
        for id, face in faces.items():
            dirty = self.bid(id, on) + self.accrued(id, day, shifted(on, self.lag))
            values[issuers[id]] = (
                values.get(issuers[id], 0) + face * dirty * rates[self.terms[id]["currency"]]
            )
        uncapped = {issuer: value / sum(values.values()) for issuer, value in values.items()}
        weights = dict(uncapped)
        while max(weights.values()) > self.cap + 1e-15:
            excess = sum(max(0, weight - self.cap) for weight in weights.values())
            under = sum(weight for weight in weights.values() if weight < self.cap)
            for issuer, weight in weights.items():
                weights[issuer] = weight * (1 + excess / under) if weight < self.cap else self.cap
        return {id: face * weights[issuers[id]] / uncapped[issuers[id]] for id, face in faces.items()}

"""What a bond pays and yields, per 100 of face, whatever index holds it.

terms.Terms           rows of `bonds`, with their market's conventions filled in
resolving.resolved    what it takes to value them, as a table that can be stored
market.Market         the calendars, fixings, inflation, calls and curves
valuation.Valuation   figures by name, as `[bond, day]`
"""

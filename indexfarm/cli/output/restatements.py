"""Shows a restatement: its days, its causes and its members."""

from typing import Any

from indexfarm.cli.output.printing import say_wrapped

Record = dict[str, Any]

_LISTED = 8
_IN_FULL = 3


def print_restatements(heading: str, impacts: list[Record]) -> None:
    """The largest first, and in full. The others get a line each."""
    by_size = sorted(impacts, key=lambda impact: -max(map(_size, impact["levels"]), default=0))
    for impact in by_size[:_IN_FULL]:
        _print_restatement(heading, impact)
    if by_size[_IN_FULL:]:
        say_wrapped("")
    for impact in by_size[_IN_FULL:]:
        say_wrapped(f"{heading} {impact['index']}: {', '.join(_extent(impact))}")


def _size(move: Record) -> float:
    """Before rounding, so that a real move comes before a digit that merely tips over."""
    if move["bp"] is None:
        return float("inf")
    return float(abs(move.get("unrounded_bp") or move["bp"]))


def _print_restatement(heading: str, impact: Record) -> None:
    say_wrapped(f"\n{heading} {impact['index']}: {', '.join(_extent(impact))}")
    for cause in impact["causes"][:_LISTED]:
        say_wrapped(f"  cause: {describe_cause(cause)}")
    _say_more(impact["cause_count"], "causes")
    if untested := impact.get("causes_untested"):
        say_wrapped(f"  {untested:,} of these rows were not tried one by one")
    for change in impact["members"][:_LISTED]:
        moved = [f"{side} {some(change[side])}" for side in ("gained", "lost") if change[side]]
        say_wrapped(f"  {change['date']}  {'; '.join(moved)}")
    _say_more(len(impact["members"]), "rebalances")
    for move in sorted(impact["levels"], key=lambda move: -_size(move))[:_LISTED]:
        say_wrapped(f"  {move['date']}  {_describe_move(move)}")
    _say_more(impact["days"], "days")


def _extent(impact: Record) -> list[str]:
    days = impact["days"]
    span = impact["first"] if impact["first"] == impact["last"] else f"{impact['first']} to {impact['last']}"
    if not days:
        return ["members only", span]
    extent = [f"{days:,} day{'' if days == 1 else 's'}", span]
    withdrawn = sum(move["new"] is None for move in impact["levels"])
    added = sum(move["old"] is None for move in impact["levels"])
    if withdrawn + added < days:
        extent.append(f"largest move {impact['max_bp']:.2f} bp")
    counts = {"withdrawn": withdrawn, "added": added, "only by rounding": impact.get("rounding_flips")}
    extent += [f"{count:,} {what}" for what, count in counts.items() if count]
    return [*extent, f"since {impact['materiality']['why']}"] if "materiality" in impact else extent


def _describe_move(move: Record) -> str:
    decimals = max(2, *(len(str(move[side] or 0.0).partition(".")[2]) for side in ("old", "new")))
    if move["new"] is None:
        return f"{move['old']:.{decimals}f} -> withdrawn"
    if move["old"] is None:
        return f"none -> {move['new']:.{decimals}f}"
    return f"{move['old']:.{decimals}f} -> {move['new']:.{decimals}f}  {move['bp']:+.2f} bp"


def describe_cause(cause: Record) -> str:
    old = cause["old"]
    new = cause["new"]
    if cause["change"] in ("added", "late", "withdrawn"):
        detail = f"{cause['change']} row"
    elif cause["change"] != "changed":
        detail = new or cause["change"]
    elif isinstance(new, dict):
        detail = ", ".join(f"{name} {old[name]} -> {new[name]}" for name in new)
    else:
        detail = f"{old} -> {new}"
    effect = f" ({cause['bp']:+z.2f} bp)" if "bp" in cause else ""
    return f"{cause['table']} {cause['key']}: {detail}{effect}"


def some(ids: list[str]) -> str:
    return ", ".join(ids[:_LISTED]) + (f" and {len(ids) - _LISTED:,} more" if len(ids) > _LISTED else "")


def _say_more(count: int, what: str) -> None:
    if count > _LISTED:
        say_wrapped(f"  ... and {count - _LISTED:,} more {what} (see --format json)")

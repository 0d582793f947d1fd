"""Whether a command still prints what a release did. Columns and keys go by name, and may be added."""

import csv
import io
import json
import math
import re

WORDING = {"message", "note", "warnings", "formula", "meaning", "assumptions", "reasons", "layout"}
"""Keys whose text is for people, and is not promised."""
OF_A_NEW_RUN = {"started", "finished", "software", "steps", "waiting", "causes", "cause_count"}
"""Keys of a run's result that depend on when it ran, and on how the work is split into steps."""
OF_A_DELIVERY = {"sha256", "bytes"}
"""A delivered file may gain columns. Its name, rows and revision stay."""

SHAPE_ONLY = ("bonds", "backup", "clean", "notes", "report")
"""Commands whose values a release may change, while their columns stay."""
GROWING = ("list", "explain", "show")
"""Commands that may add rows."""


def parse(printed):
    if printed.startswith(("[", "{")):
        return json.loads(printed)
    rows = csv.DictReader(io.StringIO(printed))
    return {"columns": dict.fromkeys(rows.fieldnames or ()), "rows": list(rows)}


def without_jump(result, first_run, last_run):
    """What was printed after a restore, with the run and revision numbers that it would have had without."""

    def lowered(found):
        since = int(found["number"]) - first_run
        if not 0 <= since < 100:
            return found[0]
        return f"{found['key'] or ''}{since + (1 if found['key'] else last_run + 1)}"

    number = r'(?P<key>"revision": )?(?<![\w.])(?P<number>\d{8,10})(?![\w.])'
    return result | {"printed": re.sub(number, lowered, result["printed"])}


class Comparison:
    """With a `tolerance` of 0, numbers must be bit-identical."""

    def __init__(self, *, free_keys=(), tolerance=0.0, may_grow=False):
        self.free_keys = {*WORDING, *free_keys}
        self.tolerance = tolerance
        self.may_grow = may_grow

    def differences(self, old, new, place=""):
        if isinstance(old, dict) and isinstance(new, dict):
            yield from self._of_keys(old, new, place)
        elif isinstance(old, list) and isinstance(new, list):
            yield from self._of_rows(old, new, place)
        elif old != new and not self._are_close(old, new):
            yield f"{place} was {old!r}, and is {new!r}"

    def _of_keys(self, old, new, place):
        for key in old:
            if key not in new:
                yield f"{place}.{key} is gone"
            elif key not in self.free_keys:
                yield from self.differences(old[key], new[key], f"{place}.{key}")

    def _of_rows(self, old, new, place):
        if len(old) == len(new):
            for number, (was, now) in enumerate(zip(old, new, strict=True)):
                yield from self.differences(was, now, f"{place}[{number}]")
        elif self.may_grow:
            for was in old:
                if all(any(self.differences(was, now)) for now in new):
                    yield f"{place} has lost {was!r}"
        else:
            yield f"{place} had {len(old)} rows, and has {len(new)}"

    def _are_close(self, old, new):
        try:
            return math.isclose(float(old), float(new), rel_tol=self.tolerance, abs_tol=self.tolerance)
        except (TypeError, ValueError):
            return False


def differences(released, current, *, is_stored):
    """`is_stored`: the command only reads what the release stored, and nothing has been calculated since."""
    command = released["line"].split()[0]
    if not current["printed"]:
        return [f"It prints nothing: {current['errors']}"]
    old = parse(released["printed"])
    new = parse(current["printed"])
    found = []
    if current["status"] != released["status"]:
        found.append(f"It exits with {current['status']}, and not {released['status']}: {current['errors']}")

    free_keys = set() if is_stored else set(OF_A_NEW_RUN)
    if command == "reject":
        free_keys.add("duplicates")  # 0.3.0 counted a withdrawn row again for each index that it had held.
    if command == "show":
        free_keys.add("rules_on")  # Today's date.
    if command == "deliver":
        free_keys |= OF_A_DELIVERY if is_stored else {*OF_A_DELIVERY, "published_at"}
    if command in SHAPE_ONLY:
        old = old[0] if isinstance(old, list) else old
        new = new[0] if isinstance(new, list) else new
        free_keys |= old.keys() - {"columns"}
    is_exact = is_stored and command in ("levels", "analytics", "data", "audit")
    comparison = Comparison(
        free_keys=free_keys, tolerance=0 if is_exact else 1e-11, may_grow=command in GROWING
    )
    return [*found, *comparison.differences(old, new)]

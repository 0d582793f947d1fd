"""Credit ratings: each agency's spelling, and the one scale of notches they share."""

import re

AGENCY_NAMES = {"sp": "S&P", "moodys": "Moody's", "dbrs": "DBRS", "fitch": "Fitch"}

_GRADES = ("AA", "A", "BBB", "BB", "B", "CCC")
_MOODYS_GRADES = ("Aa", "A", "Baa", "Ba", "B", "Caa")

SCALES = {
    "sp": ("AAA", *(grade + step for grade in _GRADES for step in ("+", "", "-")), "CC", "C", "D"),
    "moodys": ("Aaa", *(grade + step for grade in _MOODYS_GRADES for step in "123"), "Ca", "C"),
    "dbrs": ("AAA", *(g + step for g in _GRADES for step in (" (high)", "", " (low)")), "CC", "C", "D"),
    "fitch": ("AAA", *(grade + step for grade in _GRADES for step in ("+", "", "-")), "CC", "C", "D"),
}
"""Long-term ratings, best first. Equal positions are equal credit quality."""

_SAME_NOTCH = {
    "sp": {"SD": "D", "R": "D"},
    "moodys": {},
    "dbrs": {"SD": "D", **{f"{grade} ({step})": grade for grade in ("CC", "C") for step in ("high", "low")}},
    "fitch": {"RD": "D", "DD": "D", "DDD": "D"},
}
_SHORT_TERM = {
    "sp": ("A-1+", "A-1", "A-2", "A-3"),
    "moodys": ("P-1", "P-2", "P-3", "NP"),
    "dbrs": (*(f"R-{n} ({step})" for n in "12" for step in ("high", "middle", "low")), "R-3", "R-4", "R-5"),
    "fitch": ("F1+", "F1", "F2", "F3"),
}
_UNRATED = {
    "",
    "-",
    "NR",
    "WR",
    "WD",
    "NA",
    "N/A",
    "NONE",
    "NOTRATED",
    "UNRATED",
    "WITHDRAWN",
    "DISCONTINUED",
}

_OUTLOOK = r"(?:CW|RW|(?:CREDIT)?WATCH|UR)?(?:POS(?:ITIVE)?|NEG(?:ATIVE)?|DEV(?:ELOPING)?|STABLE)"
_QUALIFIER = rf"(?:SF|HYB|PRELIM|EXP|PI|U|P|E|{_OUTLOOK})"
_ANNOTATIONS = re.compile(rf"^\(P\)|(?:/?\*[+-]?|\({_QUALIFIER}\)|/?{_QUALIFIER})+$")
_LONGEST_TEXT = 40


def _squeezed(text: str) -> str:
    return re.sub(r"[\u2010-\u2015\u2212]", "-", "".join(text.upper().split()))


def _spellings(agency: str) -> dict[str, str]:
    ratings = (*SCALES[agency], *_SAME_NOTCH[agency], *_SHORT_TERM[agency])
    known = {_squeezed(rating): rating for rating in ratings}
    for spelling, rating in list(known.items()):
        grade, _, step = spelling.removesuffix(")").partition("(")
        if step:
            sign = {"HIGH": "+", "LOW": "-"}.get(step, step)
            known |= {grade + form: rating for form in (step, step[0], f"({step[0]})", sign)}
    return known


_SPELLINGS = {agency: _spellings(agency) for agency in SCALES}


def normalise_rating(text: str, agency: str) -> str | None:
    """The rating as the agency writes it, without qualifiers or watch marks. None if it says "not rated"."""
    known = _SPELLINGS[agency]
    squeezed = _squeezed(text)
    if len(squeezed) <= _LONGEST_TEXT:
        bare = squeezed if squeezed in known else _ANNOTATIONS.sub("", squeezed)
        if bare in known:
            return known[bare]
        if bare in _UNRATED and (bare or not squeezed):
            return None
    best, *_, worst = SCALES[agency]
    raise ValueError(f"'{text}' is not a rating of {AGENCY_NAMES[agency]} ({best} to {worst}, or NR)")


def notch(text: str, agency: str) -> int | None:
    """The position on the long-term scale, 0 for AAA. None for no rating, or a short-term one."""
    rating = normalise_rating(text, agency) or ""
    rating = _SAME_NOTCH[agency].get(rating, rating)
    return SCALES[agency].index(rating) if rating in SCALES[agency] else None

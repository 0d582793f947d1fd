"""Fits columns into a width, and text into a column."""

from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len, set_cell_size

GAP = "  "
CUT = "\N{HORIZONTAL ELLIPSIS}"

_COMFORTABLE = 22
_COMFORTABLE_FOR_SENTENCES = 36
_SENTENCE = 60
_SHORT_HEADING = 10
_NARROWEST = 12


@dataclass(frozen=True)
class Need:
    """What a column asks for."""

    name: str
    widest: int
    """Of its cells."""
    is_text: bool
    """Text can be wrapped or cut. A number or a date cannot."""

    @property
    def full(self) -> int:
        return max(self.widest, cell_len(self.name))

    def comfortable(self, *, is_optional: bool) -> int:
        has_sentences = self.widest > _SENTENCE and not is_optional
        return self._at_most(_COMFORTABLE_FOR_SENTENCES if has_sentences else _COMFORTABLE)

    @property
    def least(self) -> int:
        return self._at_most(_NARROWEST)

    def _at_most(self, limit: int) -> int:
        cells = min(self.widest, limit) if self.is_text else self.widest
        return max(cells, *map(cell_len, _folded(self.name)))


def fit(needs: Sequence[Need], optional: Sequence[str], room: int) -> dict[str, int]:
    """The columns that stay, with their widths.

    Empty columns go first. Then text wraps and headings fold, and the optional columns get what room is left.
    """
    if _span([need.full for need in needs]) <= room:
        return {need.name: need.full for need in needs}
    filled = [need for need in needs if need.widest] or list(needs)
    comfortable = {need.name: need.comfortable(is_optional=need.name in optional) for need in filled}
    chosen = [name for name in comfortable if name not in optional]
    for name in optional:
        if name in comfortable and _span([comfortable[other] for other in (*chosen, name)]) <= room:
            chosen.append(name)
    kept = [need for need in filled if need.name in chosen] or filled[:1]
    while _span([need.least for need in kept]) > room and len(kept) > 1:
        kept.pop()
    widths = {need.name: need.least for need in kept}
    _widen(widths, comfortable, room)
    _widen(widths, {need.name: need.widest for need in kept}, room)
    if _span([need.full for need in kept]) <= room:
        return {need.name: need.full for need in kept}
    return widths


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(GAP) * (len(widths) - 1)


def _widen(widths: dict[str, int], wanted: dict[str, int], room: int) -> None:
    """The narrowest first, so that as many columns as possible need no wrapping."""
    for _ in range(room - _span(list(widths.values()))):
        short = [name for name in widths if widths[name] < wanted[name]]
        if short:
            widths[min(short, key=widths.__getitem__)] += 1


def heading(name: str, width: int) -> list[str]:
    return [name] if cell_len(name) <= width else _folded(name)


def _folded(name: str) -> list[str]:
    """On two lines, divided at the underscore nearest the middle."""
    if len(name) <= _SHORT_HEADING:
        return [name]
    ways = [[name[:place], name[place + 1 :]] for place, letter in enumerate(name) if letter == "_"]
    return min(ways, key=lambda lines: max(map(cell_len, lines)), default=[name])


def wrapped(text: str, width: int, most: int | None = None) -> list[str]:
    """Lines that end between words. A word that is too long, or what follows `most` lines, is cut."""
    if cell_len(text) <= width:
        return [text]
    lines: list[str] = []
    for word in text.split():
        shown = _shortened(word, width)
        if lines and cell_len(lines[-1]) + 1 + cell_len(shown) <= width:
            lines[-1] += f" {shown}"
        elif len(lines) == most:
            lines[-1] = _start_of(lines[-1].removesuffix(CUT), width - 1) + CUT
            break
        else:
            lines.append(shown)
    return lines or [""]


def _shortened(word: str, width: int) -> str:
    """A path keeps its end, which names the file."""
    if cell_len(word) <= width:
        return word
    if "/" in word:
        return CUT + _start_of(word[::-1], width - 1)[::-1]
    return _start_of(word, width - 1) + CUT


def _start_of(text: str, width: int) -> str:
    return set_cell_size(text, width).rstrip()

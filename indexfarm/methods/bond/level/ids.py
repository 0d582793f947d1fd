"""A hash table of ids that is built once and asked many times, which Arrow does not offer."""

import numpy as np
import pyarrow as pa

from indexfarm.conventions.arrays import Integers
from indexfarm.conventions.compiled import kernel


class IdTable:
    """Of distinct ids. None is null."""

    def __init__(self, ids: pa.Array) -> None:
        self._known = _buffers(ids)
        self._slots = np.full(2 << len(ids).bit_length(), -1, np.int32)
        _find(*self._known, *self._known, self._slots, True, np.empty(len(ids), np.int32))

    def positions(self, ids: pa.Array) -> Integers:
        """Where each id stands in the table, or -1."""
        found = np.empty(len(ids), np.int32)
        _find(*_buffers(ids), *self._known, self._slots, False, found)
        return found


def _buffers(ids: pa.Array) -> tuple[Integers, Integers]:
    _, offset_bytes, text_bytes = ids.buffers()
    offsets = np.frombuffer(offset_bytes or bytes(4), np.uint32)[ids.offset : ids.offset + len(ids) + 1]
    text = np.frombuffer(text_bytes or b"", np.uint8)
    offsets.flags.writeable = text.flags.writeable = False  # One array type, so one compilation.
    return offsets, text


@kernel
def _find(
    offsets: Integers,
    text: Integers,
    known_offsets: Integers,
    known_text: Integers,
    slots: Integers,
    insert: bool,
    found: Integers,
) -> None:
    """Open addressing. All hashes are taken first, so that the probes' cache misses overlap."""
    last_slot = len(slots) - 1
    for row in range(len(found)):
        code = np.int64(0)
        for byte in text[offsets[row] : offsets[row + 1]]:
            code = code * 257 + np.int64(byte)
        found[row] = ((code ^ code >> 29) * 0x2545F4914F6CDD1D >> 32) & last_slot
    for row in range(len(found)):
        id = text[offsets[row] : offsets[row + 1]]
        slot = np.int64(found[row])
        while slots[slot] >= 0:
            other = known_text[known_offsets[slots[slot]] : known_offsets[slots[slot] + 1]]
            if len(other) == len(id):
                differences = 0
                for position in range(len(id)):
                    differences |= id[position] ^ other[position]
                if differences == 0:
                    break
            slot = (slot + 1) & last_slot
        if insert:
            slots[slot] = row
        found[row] = slots[slot]

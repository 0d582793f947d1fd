"""The Python API. `farm` is its face, and the other modules do the work behind it."""

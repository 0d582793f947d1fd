"""Which shares become members, and at what weights."""

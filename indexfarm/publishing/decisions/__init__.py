"""Holds, and what people decide on them."""

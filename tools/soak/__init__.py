"""Strikes a working farm with random faults, and holds it against a calm one: `python -m tools.soak`."""

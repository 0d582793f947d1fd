"""Applies `[[changes]]` for a method that knows nothing of them.

Each version of the rules is calculated as an index of its own, and its returns are chained on to the level
that the one before had reached.
"""

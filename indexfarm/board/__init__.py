"""The board: pages in Flower that show the indices and runs, and take decisions on holds.

It is a view of the record, and calculates no level.
"""

"""Flower, the metrics and `doctor`."""

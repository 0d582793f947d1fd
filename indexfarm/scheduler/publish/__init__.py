"""Compares results with the published record, and appends to it or holds them for a person."""

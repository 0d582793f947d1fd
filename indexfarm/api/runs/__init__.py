"""Seeing a run through, and telling what runs and people did."""

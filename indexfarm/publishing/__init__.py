"""Compares a run's results with the record, holds or publishes them, and gives out what is published."""

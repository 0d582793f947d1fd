"""Tells webhooks of holds, failures, late closes and restatements. Beat does that, from the record."""

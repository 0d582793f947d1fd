"""Indicative levels: the official calculation on provisional prices, leaving no trace in the record."""

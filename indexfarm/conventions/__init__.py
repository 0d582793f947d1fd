"""Market conventions: calendars, day counts, ratings, FX crosses and rounding."""

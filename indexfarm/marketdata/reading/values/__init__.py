"""From cells to valid dates, numbers and codes."""

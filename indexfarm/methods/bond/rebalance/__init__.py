"""From the eligible bonds to the members and their faces."""

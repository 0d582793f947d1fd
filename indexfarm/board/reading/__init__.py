"""Reads what the pages show from the record. All of it blocks, so it is called in threads."""

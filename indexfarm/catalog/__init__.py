"""Index definitions: the shipped TOML files and those of users."""

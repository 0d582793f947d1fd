"""What differs between SQLite and PostgreSQL: connecting, beginning a transaction, and the farm's lock."""

"""Backups, and the removal of files that nothing refers to."""

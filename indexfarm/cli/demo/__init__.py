"""The demo, and its workspace."""

"""Whether each index of a run is published, held or failed."""

"""The methods of `Farm`, by what they act on. For a quick start, each imports what it needs."""

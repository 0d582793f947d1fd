"""Loading input and definitions, and reading them back."""

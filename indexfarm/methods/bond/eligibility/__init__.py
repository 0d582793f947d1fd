"""Which bonds pass the rules that need no history, and why the others fail."""

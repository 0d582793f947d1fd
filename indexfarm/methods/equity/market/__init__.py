"""What the input tables say of each share: its ids, terms, prices, corporate actions and events."""

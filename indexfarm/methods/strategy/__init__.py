"""What the methods that allocate to funds and indices have in common. Not a method itself."""

"""What is published: comparing with it, adding to it, reading it back and verifying it."""

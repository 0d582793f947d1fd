"""The request handlers. They run on Flower's event loop, and never touch the database there."""

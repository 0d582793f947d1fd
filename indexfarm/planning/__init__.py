"""From a request to a graph of steps, on one pinned version of the input."""

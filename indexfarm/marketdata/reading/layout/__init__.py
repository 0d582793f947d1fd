"""Where the header and the data lie in a grid, and what each column means."""

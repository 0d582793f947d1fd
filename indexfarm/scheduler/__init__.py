"""Plans runs, sends their steps to the workers, and publishes the results."""

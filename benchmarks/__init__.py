"""Speed and memory of whole commands, against peers in the same run: `python -m benchmarks`."""

"""How a process of the farm is set up and behaves: its settings, logs, memory, threads and waits."""

"""Which changes of the input, the definitions or the software lie behind a restatement."""

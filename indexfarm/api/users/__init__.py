"""The users of the board and the HTTP API, and what each may do."""

"""All that leans on the internals of another library, in modules named after it.

Each patch says what it mends. pyproject.toml caps these libraries: read their modules before raising a cap.
"""

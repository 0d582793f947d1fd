"""Shortens the start of a process that is ours alone, and that calculates without DataFrames."""

import sys


class _NoPandas:
    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def put_off_pandas() -> None:
    """Arrow imports pandas, for 0.3 s, to ask whether the first list it is given is a Series.

    Told once that there is no pandas, it looks again only when it is asked for a DataFrame.
    """
    import pyarrow

    from indexfarm.methods.registry import BUILT_IN, method_names

    if method_names() == list(BUILT_IN):  # Another package's method may well hand Arrow a Series.
        sys.meta_path.insert(0, finder := _NoPandas())
        try:
            pyarrow.array([])
        finally:
            sys.meta_path.remove(finder)

"""Which indices belong together."""

from collections import Counter
from collections.abc import Sequence

from indexfarm.catalog.definitions import Catalog
from indexfarm.reports.formats import words

_LINKS = ("extends", "parent", "underlying")


def families_of(catalog: Catalog, ids: Sequence[str]) -> dict[str, str]:
    """The name of each index's group. Those without a relative among `ids` are grouped by their method."""
    heads = {id: _head(catalog, id) for id in ids}
    sizes = Counter(heads.values())
    families = {}
    for id, head in heads.items():
        method = catalog.resolved.get(id, {}).get("method", "other")
        families[id] = f"{head} family" if sizes[head] > 1 else f"{words(str(method))} indices"
    return families


def _head(catalog: Catalog, id: str) -> str:
    """The index from which this one descends."""
    line = [id]
    while True:
        keys = catalog.resolved.get(line[-1], {})
        named = (catalog.id_of(str(keys[link])) for link in _LINKS if keys.get(link))
        above = next((other for other in named if other and other not in line), None)
        if above is None:
            return line[-1]
        line.append(above)

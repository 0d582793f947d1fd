import hashlib
import math
import platform
from collections.abc import Sequence
from functools import cache
from pathlib import Path

__version__ = "0.4.1"


@cache
def software() -> str:
    """The release, with a hash of the code that calculates, so that two builds of it are told apart."""
    return software_without(())


def software_without(folders: Sequence[str]) -> str:
    """The same, whatever these folders of the package hold."""
    digest = hashlib.sha256()
    for path, content in _sources().items():
        if not path.startswith(tuple(f"{folder}/" for folder in folders)):
            digest.update(content)
    return f"{__version__}+{digest.hexdigest()[:8]}"


@cache
def _sources() -> dict[str, bytes]:
    """The hash of each file, read once: a process goes on running the code that it started with."""
    package = Path(__file__).parent
    folders = (package / name for name in ("conventions", "bonds", "methods"))
    paths = (path for folder in folders for path in sorted([*folder.rglob("*.py"), *folder.glob("*.toml")]))
    texts = {path.relative_to(package).as_posix(): path.read_bytes() for path in paths}
    return {name: hashlib.sha256(text.replace(b"\r\n", b"\n")).digest() for name, text in texts.items()}


@cache
def processor() -> str:
    """Tells apart machines whose arithmetic differs in the last digit, as it does with and without FMA."""
    import numpy as np

    values = np.arange(1, 20_001) / 9973
    probes = [np.exp(-values), np.log(values), values**1.7, np.array([values @ values])]
    probes += [np.array(list(map(function, values.tolist()))) for function in (math.exp, math.log)]
    digest = hashlib.sha256(b"".join(probe.tobytes() for probe in probes))
    return f"{platform.machine()}+{digest.hexdigest()[:8]}"

import hashlib
import math
import platform
from functools import cache
from pathlib import Path

__version__ = "0.4.0"


@cache
def software() -> str:
    """The release, with a hash of the code that calculates, so that two builds of it are told apart."""
    package = Path(__file__).parent
    digest = hashlib.sha256()
    for folder in ("conventions", "bonds", "methods"):
        for path in sorted([*(package / folder).rglob("*.py"), *(package / folder).glob("*.toml")]):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"


@cache
def processor() -> str:
    """Tells apart machines whose arithmetic differs in the last digit, as it does with and without FMA."""
    import numpy as np

    values = np.arange(1, 20_001) / 9973
    probes = [np.exp(-values), np.log(values), values**1.7, np.array([values @ values])]
    probes += [np.array(list(map(function, values.tolist()))) for function in (math.exp, math.log)]
    digest = hashlib.sha256(b"".join(probe.tobytes() for probe in probes))
    return f"{platform.machine()}+{digest.hexdigest()[:8]}"

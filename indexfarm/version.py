import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


@cache
def software() -> str:
    """The release, with a hash of the code that calculates, so that two builds of it are told apart."""
    package = Path(__file__).parent
    digest = hashlib.sha256()
    for folder in ("conventions", "bonds", "methods"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:8]}"

"""A file that came over the network, kept on disk for as long as it is being read."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from indexfarm.errors import InputError

_LONGEST_NAME = 200


@dataclass(frozen=True)
class Upload:
    path: Path

    def __fspath__(self) -> str:
        return str(self.path)

    def as_sent(self, text: str) -> str:
        """Messages and the audit trail name the file as its sender knows it."""
        return text.replace(f"{self.path.parent}/", "")


@contextmanager
def uploaded(name: str, content: IO[bytes]) -> Iterator[Upload]:
    """The name tells the table, so it is kept, less any folders."""
    name = name.replace("\\", "/").rpartition("/")[2].strip()
    if not name.strip(".") or not name.isprintable() or len(name.encode()) > _LONGEST_NAME:
        raise InputError(
            f"The file needs a plain name of up to {_LONGEST_NAME} bytes, such as bond_prices.csv."
        )
    with tempfile.TemporaryDirectory(prefix="indexfarm-upload-") as folder:
        upload = Upload(Path(folder, name))
        with upload.path.open("wb") as file:
            shutil.copyfileobj(content, file)
        try:
            yield upload
        except InputError as error:
            raise InputError(upload.as_sent(str(error))) from None

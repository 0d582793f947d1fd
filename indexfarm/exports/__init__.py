"""Writes result tables as CSV, JSON, Excel or Parquet. Users' text never becomes a formula."""

from indexfarm.exports.files import export, written_whole
from indexfarm.exports.text import write_text

__all__ = ["export", "write_text", "written_whole"]

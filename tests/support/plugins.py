"""Installs the example plug-in for a test."""

import shutil


def install(module, entry_points, site):
    """Leaves in `site` what an installer would, without its need for a package index."""
    record = site / "indexfarm_decrement-1.0.dist-info"
    record.mkdir(parents=True)
    shutil.copy(module, site)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: indexfarm-decrement\nVersion: 1.0\n")
    lines = []
    for group, entries in entry_points.items():
        lines.append(f"[{group}]\n")
        lines.extend(f"{name} = {target}\n" for name, target in entries.items())
    (record / "entry_points.txt").write_text("".join(lines))

"""The farm as the board shows it. All of this blocks, so a server calls it in threads."""

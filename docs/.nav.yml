# Only the order of the sections. A page needs no entry: its folder brings it in, under its first heading.
nav:
  - Home: index.md
  - Start: [start/tutorial.md, start/*]
  - How-to: how-to
  - concepts
  - methodology
  - reference
  - internals
append_unmatched: true

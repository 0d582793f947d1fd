"""What a calculation finds doubtful, for every method. See docs/reference/checks.md.

catalogue   the names of the checks, and what a finding is
values      one value against the one before it, and against its peers
files       a day's values as a whole: sent again, cut short, or missing
lookups     applies both to the series and FX rates that a step looks up
added       applies them to the rows that an added method reads
levels      an index's own moves
strays      where dated data really ends
findings    an index's findings as one table. It alone decides which of them hold
"""

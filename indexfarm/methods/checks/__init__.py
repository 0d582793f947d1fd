"""What a calculation finds doubtful, for every method. See docs/concepts/checks.md.

catalogue   the names of the checks, and what a finding is
observed    what a method hands over: values by day and id, their weights, and what events explain
values      a value against its own past and its market
days        a day against earlier days, and its values against each other
general     the list of those checks
terms       a term, an event or a weight against the one before it
files       a day's rows, counted: sent again, cut short, or missing
declared    checks that list the values of which something is true
lookups     observes the series that a step looks up
fixings     observes the FX rates
added       observes the rows that an added method reads
levels      an index's own moves
strays      where dated data really ends
findings    an index's findings as one table. It alone decides which of them hold
"""

"""What another package needs to add a method, through the `indexfarm.methods` entry point group."""

from indexfarm.methods.checks.catalogue import Check
from indexfarm.methods.definition import IndexDefinition
from indexfarm.methods.explanation import Explanation, InputUsed, Term
from indexfarm.methods.method import Calculated, Context, Method
from indexfarm.methods.notes import Notes
from indexfarm.methods.results import levels_table
from indexfarm.methods.steps import Output, Rows, Step, Work, index_step

__all__ = [
    "Calculated",
    "Check",
    "Context",
    "Explanation",
    "IndexDefinition",
    "InputUsed",
    "Method",
    "Notes",
    "Output",
    "Rows",
    "Step",
    "Term",
    "Work",
    "index_step",
    "levels_table",
]

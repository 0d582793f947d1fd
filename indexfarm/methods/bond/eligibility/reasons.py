"""Why each bond of the universe is out of one selection, in words."""

from itertools import groupby

import pyarrow as pa

from indexfarm.conventions.columns import sentences
from indexfarm.methods.bond.eligibility.credit import credit_of
from indexfarm.methods.bond.eligibility.funnel import BIT, Form, Rulebook, Verdicts

DESCRIPTION = ("issuer", "issuer_type", "currency", "country", "effective_maturity", "amount_outstanding")
REASONS = ("first_rules", "life_to_enter", "life_to_stay", "last_rules")
"""In order. Only the members step knows which of the two lives a bond answers to."""


def _column_of(form: Form) -> str:
    code = form.rule.code
    if code in REASONS:
        return code
    return "first_rules" if code in BIT and BIT[code] < BIT["life_to_enter"] else "last_rules"


def reasons_table(verdicts: Verdicts, book: Rulebook) -> pa.Table:
    bonds = verdicts.bonds
    columns = {
        "id": bonds.ids,
        **{name: bonds.column(name) for name in ("issuer", "issuer_type", "currency", "amount_outstanding")},
        "country": bonds.country.texts(),
        "effective_maturity": bonds.maturity,
        "failed": verdicts.failed(book.forms),
        "notch": credit_of(bonds, book.selection.rating).notches,
    }
    for name, forms in groupby(book.forms, _column_of):
        columns[name] = sentences([remark for form in forms for remark in verdicts.remarks(form)], len(bonds))
    return pa.table(columns)

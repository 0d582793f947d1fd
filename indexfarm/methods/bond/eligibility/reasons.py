"""Why each bond of the universe is out, in words. Text that several selections share is built once."""

from collections.abc import Iterable, Mapping
from itertools import groupby

import pyarrow as pa

from indexfarm.methods.bond.columns import sentences
from indexfarm.methods.bond.eligibility.credit import credit_of
from indexfarm.methods.bond.eligibility.funnel import BIT, Form, Rulebook, Verdicts

DESCRIPTION = ("issuer", "issuer_type", "currency", "country", "effective_maturity", "amount_outstanding")


def reason_columns(books: Mapping[str, Rulebook], label: str) -> dict[str, list[Form]]:
    """The columns that hold a selection's reasons, in order, and the rules in each."""
    holders: dict[str, list[str]] = {}
    for other, book in books.items():
        for form in book.forms:
            holders.setdefault(form.key, []).append(other)

    def owner(form: Form) -> str:
        code = form.rule.code
        is_common = len(holders[form.key]) == len(books) and code in BIT and not code.startswith("life")
        return "" if is_common else f"{code} {holders[form.key][0]}"

    runs = [(name, list(run)) for name, run in groupby(books[label].forms, owner)]
    return {name or f"{run[0].rule.code} onwards": run for name, run in runs}


def reasons_table(verdicts: Verdicts, books: Mapping[str, Rulebook], labels: Iterable[str]) -> pa.Table:
    bonds = verdicts.bonds
    columns = {
        "id": bonds.ids,
        **{name: bonds.table[name] for name in ("issuer", "issuer_type", "currency", "amount_outstanding")},
        "country": bonds.country.texts(),
        "effective_maturity": bonds.maturity,
    }
    for label in labels:
        book = books[label]
        columns[f"failed {label}"] = verdicts.failed(book.forms)
        columns[f"notch {label}"] = credit_of(bonds, book.selection.rating).notches
        for name, forms in reason_columns(books, label).items():
            if name not in columns:
                columns[name] = sentences(
                    [found for form in forms for found in verdicts.remarks(form)], len(bonds)
                )
    return pa.table(columns)

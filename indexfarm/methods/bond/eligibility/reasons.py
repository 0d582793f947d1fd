"""Why each bond of the universe is out, in words. Text that several selections share is built once."""

from collections.abc import Mapping
from itertools import groupby

import pyarrow as pa

from indexfarm.conventions.arrays import Integers
from indexfarm.methods.bond.columns import sentences
from indexfarm.methods.bond.eligibility.credit import credit_of
from indexfarm.methods.bond.eligibility.funnel import BIT, Rule, Verdicts, alike, rules_of
from indexfarm.methods.bond.settings import Selection

DESCRIPTION = ("issuer", "issuer_type", "currency", "country", "effective_maturity", "amount_outstanding")


def reason_columns(selections: Mapping[str, Selection], label: str) -> dict[str, list[Rule]]:
    """The columns that hold a selection's reasons, in order, and the rules in each."""

    def owner(rule: Rule) -> str:
        common = len({alike(rule, selections, other) for other in selections}) == 1
        if common and rule.code in BIT and not rule.code.startswith("life"):
            return ""
        return f"{rule.code} {alike(rule, selections, label)}"

    runs = [(name, list(run)) for name, run in groupby(rules_of(selections[label]), owner)]
    return {name or f"{run[0].code} onwards": run for name, run in runs}


def reasons_table(
    verdicts: Verdicts, selections: Mapping[str, Selection], failed: Mapping[str, Integers]
) -> pa.Table:
    bonds = verdicts.bonds
    columns = {
        "id": bonds.ids,
        **{name: bonds.table[name] for name in ("issuer", "issuer_type", "currency", "amount_outstanding")},
        "country": bonds.country.texts(),
        "effective_maturity": bonds.maturity,
    }
    for label, bits in failed.items():
        selection = selections[label]
        columns[f"failed {label}"] = bits
        columns[f"notch {label}"] = credit_of(bonds, selection.rating).notches
        for name, rules in reason_columns(selections, label).items():
            if name not in columns:
                remarks = [remark for rule in rules for remark in verdicts.remarks(rule, selection)]
                columns[name] = sentences(remarks, len(bonds))
    return pa.table(columns)

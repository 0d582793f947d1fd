"""The SQL record: data versions, definitions, runs, steps, published results and the audit trail."""

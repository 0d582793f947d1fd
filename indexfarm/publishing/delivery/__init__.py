"""The daily files for an index's users: views of the published record, and the outbox that they go to."""

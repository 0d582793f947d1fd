"""Screens a few corrected bonds by themselves, as they were and as they are. See `amend_plan`."""

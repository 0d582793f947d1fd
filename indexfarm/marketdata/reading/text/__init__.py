"""Delimited text, from bytes to a grid."""

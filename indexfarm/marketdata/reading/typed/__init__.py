"""Formats whose cells have types: workbooks, Parquet and DataFrames."""

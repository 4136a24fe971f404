"""Rows of `solve` and `compare` as sentences, tables and a report."""

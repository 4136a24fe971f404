"""The one reader for tables of arrivals and of trajectories, as people really save them."""

from compare.tables.header import Field
from compare.tables.numbers import Numbers
from compare.tables.reader import InputTable, read_table

__all__ = ["Field", "InputTable", "Numbers", "read_table"]

"""The one reader for tables of arrivals and of trajectories, as people really save them."""

from compare.tables.cells import is_missing
from compare.tables.header import Field
from compare.tables.numbers import Numbers
from compare.tables.reader import InputTable, read_table, table_from_columns

__all__ = ["Field", "InputTable", "Numbers", "is_missing", "read_table", "table_from_columns"]

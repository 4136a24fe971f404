"""The one reader for tables of arrivals and of trajectories, as people really save them."""

from compare.tables.cells import is_missing
from compare.tables.header import Field
from compare.tables.layout import Layout
from compare.tables.numbers import Numbers
from compare.tables.reader import MAX_ROWS, InputTable, read_table, table_from_columns

__all__ = [
    "MAX_ROWS",
    "Field",
    "InputTable",
    "Layout",
    "Numbers",
    "is_missing",
    "read_table",
    "table_from_columns",
]

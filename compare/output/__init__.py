"""What leaves the program: files, tables, reports and progress. Heavy imports wait until used."""

from compare.output import files
from compare.output.machine import environment
from compare.output.progress_bar import progress
from compare.output.report import Report
from compare.output.table import Column, Table

__all__ = ["Column", "Report", "Table", "environment", "files", "progress"]

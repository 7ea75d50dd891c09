"""The former name of `file_tables`."""

from windbid.series.tables.file_tables import Book

__all__ = ["Book"]

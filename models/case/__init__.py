"""The case file: its schema, and how it is read and checked."""

from windbid.moved import names_of_former_module

__getattr__ = names_of_former_module(__name__)

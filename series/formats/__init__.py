"""From a file's bytes to grids of text cells, with a module for each file format."""

from windbid.moved import names_of_former_module

__getattr__ = names_of_former_module(__name__)

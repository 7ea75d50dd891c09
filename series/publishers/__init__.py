"""What the reader knows about particular publishers' files."""

from windbid.moved import names_of_former_module

__getattr__ = names_of_former_module(__name__)

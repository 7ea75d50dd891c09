"""The MPI ranks that solve one case together."""

from windbid.moved import names_of_former_module

__getattr__ = names_of_former_module(__name__)

"""The optimisation model as arrays. `build` makes it, and the parts fill it in."""

from windbid.moved import names_of_former_module

__getattr__ = names_of_former_module(__name__)

"""mpi-sppy's module for wind in the energy and reserve markets (Soares 2017)."""

from windbid.scenario_creators.creator import Creator

globals().update(Creator("reserve").module_functions())

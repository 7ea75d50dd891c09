"""mpi-sppy's module for any case, by default one that mixes all four papers."""

from windbid.scenario_creators.creator import Creator

globals().update(Creator("portfolio").module_functions())

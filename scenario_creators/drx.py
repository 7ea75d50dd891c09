"""mpi-sppy's module for a plant on a three-stage DR exchange (Nguyen 2018)."""

from windbid.scenario_creators.creator import Creator

globals().update(Creator("drx").module_functions())

"""mpi-sppy's module for a wind, battery and DR plant (Jamali 2019)."""

from windbid.scenario_creators.creator import Creator

globals().update(Creator("vpp").module_functions())

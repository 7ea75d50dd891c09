"""mpi-sppy's module for wind with DR contracts and CVaR (Mahmoudi 2015)."""

from windbid.scenario_creators.creator import Creator

globals().update(Creator("dr-contracts").module_functions())

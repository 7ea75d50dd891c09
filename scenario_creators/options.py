"""Refuse those of mpi-sppy's options that would fail, or give a wrong answer, on a case."""

import math
from collections.abc import Mapping
from typing import Any

from mpisppy import MPI

from windbid.errors import Fault, InputError
from windbid.models.formulation.bundles import Layout

# These write their own terms or constraints into the scenarios, unseen by the solver `windbid`.
_NEED_FULL_MODELS = (
    "EF",
    "scenarios_per_bundle",
    "pickle_bundles_dir",
    "pickle_scenarios_dir",
    "write_scenario_lp_mps_files_dir",
    "fwph",
    "fwph_hub",
    "lshaped_hub",
    "cg_hub",
    "dualcg_hub",
    "APH",
    "cross_scenario_cuts",
    "reduced_costs",
    "smoothing",
    "cvar",
    "presolve",
    "linearize_proximal_terms",
    "grad_rho",
    "coeff_rho",
    "sensi_rho",
    "sep_rho",
)


def wants_arrays(cfg: Mapping[str, Any]) -> bool:
    """Whether the solver `windbid` is asked for. It then has to solve everything."""
    named = {key: cfg[key] for key in cfg if key.endswith("solver_name") and cfg[key]}
    if "windbid" not in named.values():
        return False
    if others := [key for key, name in named.items() if name != "windbid"]:
        raise InputError(Fault(_flag(others[0]), "cannot be mixed with the solver `windbid`; leave it out"))
    if unfit := [key for key in _NEED_FULL_MODELS if cfg.get(key)]:
        raise InputError(Fault(_flag(unfit[0]), "needs the full Pyomo models; use the solver `highs`"))
    return True


def check_ranks(cfg: Mapping[str, Any]) -> None:
    if cfg.get("EF") and (ranks := MPI.COMM_WORLD.Get_size()) > 1:
        message = (
            f"on {ranks} ranks, mpi-sppy would solve only each rank's own scenarios and print a wrong "
            "optimum. Run it without mpiexec, or use `windbid solve --method benders`"
        )
        raise InputError(Fault("--EF", message))


def check_tree(cfg: Mapping[str, Any], layout: Layout) -> None:
    """The case decides the tree, so options that describe another one are refused."""
    if cfg.get("num_scens") not in (None, len(layout)):
        raise InputError(Fault("--num-scens", f"is {cfg['num_scens']}, but the case has {len(layout)}"))
    factors, own = cfg.get("branching_factors"), layout.branching_factors
    if factors and list(factors) != own:
        raise InputError(Fault("--branching-factors", f"{factors} is not the case's tree; leave it out"))
    if not (size := cfg.get("scenarios_per_bundle")):
        return
    if not own or len(layout) % size:
        message = "mpi-sppy bundles only a balanced tree, into equal parts; use --bundle-size"
        raise InputError(Fault("--scenarios-per-bundle", message))
    if size % (under_a_node := math.prod(own[1:])):
        message = f"must be a multiple of {under_a_node}, to hold whole nodes; or use --bundle-size"
        raise InputError(Fault("--scenarios-per-bundle", message))


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")

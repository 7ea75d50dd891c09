"""What mpi-sppy asks of a model's module, for any case."""

import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from mpisppy import MPI
from mpisppy.scenario_tree import ScenarioNode

from windbid.errors import Fault, InputError, WindbidError
from windbid.examples import write_example
from windbid.models.case.loading import load_case, prepare
from windbid.models.case.overrides import parse_assignments
from windbid.models.case.true_distribution import true_distribution
from windbid.models.formulation.bundles import Layout, Node, bundle_layout, scenario_layout
from windbid.models.formulation.model import Formulation, build
from windbid.models.formulation.penalties import penalties
from windbid.models.formulation.pyomo_view import PyomoView
from windbid.models.formulation.separability import why_inseparable
from windbid.models.problem import Problem
from windbid.runners.hedging import pyomo_plugin  # noqa: F401 - Importing it registers the solver `windbid`.
from windbid.runners.hedging.bundle_model import BundleModel
from windbid.runners.hedging.solve import default_layout
from windbid.runners.solution import DEFAULT_GAP
from windbid.runners.solvers.settings import SolverSettings
from windbid.runners.stopping import Deadline
from windbid.scenario_creators.fresh import formulated, fresh_sample
from windbid.scenario_creators.options import check_ranks, check_tree, wants_arrays
from windbid.uncertainty.distribution import Sample
from windbid.uncertainty.stages import Stage

CaseFile: TypeAlias = str | os.PathLike[str] | None


class Creator:
    """Its methods are a module's functions. Each model minimises the negated objective.

    They all take the same keywords: `case` (by default the example), `assignments` (texts as `--set`
    takes them), `bundle_size`, with which each of mpi-sppy's scenarios is a bundle of the tree's, and for
    scenarios beyond the tree `fresh` and `sample_seed`. With `arrays`, the models are bundles for the solver
    `windbid`, and hold only the shared variables.
    """

    def __init__(self, example: str) -> None:
        """`example` names the case that is used where none is given."""
        self.example = example
        self._command_line: dict[str, Any] = {}
        """The keywords from `kw_creator`, since mpi-sppy asks for the names without them."""

    def module_functions(self) -> dict[str, Any]:
        """Under the names by which mpi-sppy looks for them."""
        names = (
            "scenario_creator",
            "sample_tree_scen_creator",
            "scenario_names_creator",
            "all_nodenames",
            "inparser_adder",
            "kw_creator",
            "scenario_denouement",
            "ef_dict_callback",
            "hub_and_spoke_dict_callback",
            "_rho_setter",
        )
        return {name: getattr(self, name) for name in names}

    def scenario_creator(self, scenario_name: str, **keywords: Any) -> Any:
        """The Pyomo model of `scen0`, `scen1` and so on, with its nodes and probability.

        Beyond the tree's names, or with `fresh`, it is an equally likely fresh scenario of two stages.
        """
        # mpi-sppy's own bundler adds this, but the case decides the tree.
        keywords.pop("branching_factors", None)
        (problem, layout), number = self._load(**keywords), _number(scenario_name)
        if keywords.get("fresh") or number >= len(layout):
            _require_full_models(keywords)
            levels = layout.levels[:1]
            sample = fresh_sample(problem, levels, (), [(keywords.get("sample_seed", 0), 0, number)])
            return _model(
                scenario_name, formulated(problem, sample), [Node("ROOT", 1.0, levels[0])], "uniform"
            )
        m = build(problem, problem.tree.subtree(layout.members[number]))
        make = _light_model if keywords.get("arrays") else _model
        return make(scenario_name, m, layout.nodes(number), float(layout.probability[number]))

    def sample_tree_scen_creator(
        self,
        sname: str,
        stage: int,
        sample_branching_factors: Sequence[int],
        seed: int,
        given_scenario: Any = None,
        **keywords: Any,
    ) -> Any:
        """One scenario of a fresh tree that branches from `stage` on, and until then is `given_scenario`."""
        _require_full_models(keywords)
        problem, layout = self._load(**keywords)
        factors = [1] * (stage - 1) + [int(count) for count in sample_branching_factors]
        if len(factors) > len(layout.levels):
            message = f"are for {len(factors) + 1} stages, but the case has {len(layout.levels) + 1}"
            raise InputError(Fault("branching_factors", message))
        levels, count = layout.levels[: len(factors)], math.prod(factors)
        # mpi-sppy numbers one tree's scenarios now from 0, now from the seed.
        path = [int(k) for k in np.unravel_index(_number(sname) % count, factors)]
        known: Sample = ()
        if stage > 1:
            if not hasattr(given_scenario, "_windbid_sample"):
                raise InputError(Fault("given_scenario", "must be one that sample_tree_scen_creator made"))
            known = given_scenario._windbid_sample[: max(levels[stage - 1])]
        keys = [(keywords.get("sample_seed", 0), stage, int(seed), *path[: k + 1]) for k in range(len(path))]
        sample = fresh_sample(problem, levels, known, keys)
        nodes = [
            Node("_".join(["ROOT", *map(str, path[:depth])]), 1 / [1, *factors][depth], stages)
            for depth, stages in enumerate(levels)
        ]
        model = _model(sname, formulated(problem, sample), nodes, 1 / count)
        model._windbid_sample = sample
        return model

    def scenario_names_creator(
        self, num_scens: int | None = None, start: int | None = None, **keywords: Any
    ) -> list[str]:
        """By default, all of the case's."""
        count = len(self._load(**keywords or self._command_line)[1]) if num_scens is None else num_scens
        return [f"scen{(start or 0) + number}" for number in range(count)]

    def all_nodenames(self, **keywords: Any) -> list[str] | None:
        """What mpi-sppy's classes take under that name; None for two stages."""
        return self._load(**keywords)[1].node_names

    def inparser_adder(self, cfg: Any) -> None:
        cfg.num_scens_optional()
        cfg.add_to_config("case", f"the case file (default: the {self.example} example)", str, None)
        cfg.add_to_config(
            "set",
            "change a key of the case, as KEY=VALUE; repeatable",
            list,
            [],
            argparse_args={"action": "append", "type": str},
        )
        cfg.add_to_config("bundle_size", "bundle about this many delivery nodes as one scenario", int, None)
        cfg.add_to_config("sample_seed", "for the fresh scenarios of confidence intervals", int, 0)
        if "branching_factors" not in cfg:
            cfg.add_branching_factors()

    def kw_creator(self, cfg: Any) -> dict[str, Any]:
        """Also tells mpi-sppy the tree's shape, which the case decides."""
        with _without_traceback():
            check_ranks(cfg)
            self._command_line = keywords = _keywords(cfg)
            layout = self._load(**keywords)[1]
            if _wants_samples(cfg, layout):
                _require_full_models(keywords)
                true_distribution(self._load(**keywords)[0])
                return keywords | {"fresh": True, "sample_seed": cfg.get("sample_seed") or 0}
            check_tree(cfg, layout)
        cfg.quick_assign("num_scens", int, len(layout))
        if layout.node_names and layout.branching_factors:
            cfg.quick_assign("branching_factors", list, layout.branching_factors)
        if "highs" in str(cfg.get("solver_name")):
            # HiGHS solves no quadratic model with whole numbers.
            cfg.quick_assign("linearize_proximal_terms", bool, True)
        return keywords

    def scenario_denouement(self, rank: int, scenario_name: str, scenario: Any) -> None:
        """There is nothing to report for one scenario."""

    def ef_dict_callback(self, ef_dict: dict[str, Any], cfg: Any) -> None:
        """Branching factors cannot describe an unbalanced tree, so hand over its node names."""
        if cfg.get("scenarios_per_bundle") is None:
            ef_dict["all_nodenames"] = self.all_nodenames(**_keywords(cfg))

    def hub_and_spoke_dict_callback(
        self, hub: dict[str, Any], spokes: list[dict[str, Any]], cfg: Any
    ) -> None:
        """Give the cylinders the case's tree and ρ, and put in the spokes that find bids on it."""
        from mpisppy.cylinders.lagrangian_bounder import LagrangianOuterBound
        from mpisppy.cylinders.xhatshufflelooper_bounder import XhatShuffleInnerBound

        from windbid.scenario_creators.rounding_spoke import RoundingSpoke, SleepingLagrangian
        from windbid.scenario_creators.spoke import CompletingSpoke

        for cylinder in (hub, *spokes):
            arguments = cylinder["opt_kwargs"]
            self.ef_dict_callback(arguments, cfg)
            arguments["options"]["windbid_tree"] = lambda: self._load(**_keywords(cfg))
            spoke = cylinder.get("spoke_class")
            if spoke is XhatShuffleInnerBound and wants_arrays(cfg):
                cylinder["spoke_class"] = RoundingSpoke
            elif spoke is LagrangianOuterBound:
                cylinder["spoke_class"] = SleepingLagrangian
            elif (
                spoke is XhatShuffleInnerBound
                and arguments.get("all_nodenames")
                and not cfg.get("stage2_ef_solver_name")
            ):
                cylinder["spoke_class"] = CompletingSpoke
            if cfg.get("scenarios_per_bundle") is not None:
                arguments["scenario_creator"] = _sharing_only_the_root(arguments["scenario_creator"])
            own_rho = cfg.get("default_rho") is not None or cfg.get("scenarios_per_bundle") is not None
            if own_rho and "rho_setter" in arguments:
                arguments["rho_setter"] = None
            if arguments["options"].get("defaultPHrho") is None:
                arguments["options"]["defaultPHrho"] = 1.0

    def _rho_setter(self, scenario: Any, **_: Any) -> list[tuple[int, float]]:
        """ρ from the case's prices and sizes; `--default-rho` replaces it."""
        return [(id(variable), rho) for variable, rho in scenario._windbid_rho]

    def _load(
        self,
        case: CaseFile = None,
        assignments: Sequence[str] = (),
        bundle_size: int | None = None,
        fresh: bool = False,
        sample_seed: int = 0,
        arrays: bool = False,
    ) -> tuple[Problem, Layout]:
        file = Path(case).absolute() if case else None
        stamp = file.stat().st_mtime_ns if file and file.exists() else None
        return _load(self.example, file, stamp, tuple(assignments), bundle_size, arrays)


@lru_cache(maxsize=4)
def _load(
    example: str,
    case: Path | None,
    stamp: int | None,
    assignments: tuple[str, ...],
    bundle_size: int | None,
    arrays: bool,
) -> tuple[Problem, Layout]:
    """The file's time stamp is only there to renew the cache."""
    if bundle_size is not None and bundle_size < 1:
        raise InputError(Fault("bundle_size", f"is {bundle_size}, but must be above 0"))
    with tempfile.TemporaryDirectory() as folder:
        problem = prepare(load_case(case or write_example(example, folder), parse_assignments(assignments)))
    if arrays:
        layout = default_layout(problem, bundle_size, MPI.COMM_WORLD.Get_size(), SolverSettings())
    else:
        layout = scenario_layout(problem) if bundle_size is None else bundle_layout(problem, bundle_size)
    if len(layout) > 1 and (obstacle := why_inseparable(problem)):
        raise InputError(
            Fault("", f"mpi-sppy cannot split this case: {obstacle}; use `windbid solve --method ef`")
        )
    return problem, layout


def _require_full_models(keywords: Mapping[str, Any]) -> None:
    if keywords.get("arrays"):
        raise InputError(Fault("--solver-name", "fresh scenarios need the full Pyomo models; use `highs`"))


def _keywords(cfg: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "case": cfg.get("case"),
        "assignments": tuple(cfg.get("set") or ()),
        "bundle_size": cfg.get("bundle_size"),
        "arrays": wants_arrays(cfg),
    }


def _wants_samples(cfg: Mapping[str, Any], layout: Layout) -> bool:
    """mpi-sppy does not say so, but only its sampling and its amalgamator add these options."""
    if "start_seed" in cfg:
        return True
    is_interval = cfg.get("MMW_batch_size") or cfg.get("mmw_batch_size")
    return "_mpisppy_probability" in cfg and bool(is_interval or cfg.get("num_scens") != len(layout))


def _number(scenario_name: str) -> int:
    if not (number := scenario_name.removeprefix("scen")).isdecimal():
        raise InputError(Fault(scenario_name, "the scenarios are called scen0, scen1 and so on"))
    return int(number)


def _light_model(name: str, m: Formulation, nodes: Sequence[Node], probability: float) -> Any:
    bundle = BundleModel(m, nodes, probability, Deadline(), SolverSettings(), DEFAULT_GAP["ph"])
    bundle.model.name = name
    bundle.model._windbid_rho = list(
        zip(bundle.variables, bundle.in_money("rho", bundle.rho).tolist(), strict=True)
    )
    return bundle.model


def _model(name: str, m: Formulation, nodes: Sequence[Node], probability: float | str) -> Any:
    view = PyomoView(m)
    _bound_and_start(view, m.problem)
    model = view.model
    model.name = name
    model._mpisppy_probability = probability
    model._mpisppy_node_list, model._windbid_rho = [], []
    for depth, node in enumerate(nodes, start=1):
        shared = [variable for stage in node.stages for variable in view.variables(stage)]
        # Costs are not split by stage, since CVaR spans them; the root carries them all.
        cost = model.cost.expr if depth == 1 else 0.0
        parent = nodes[depth - 2].name if depth > 1 else None
        model._mpisppy_node_list.append(
            ScenarioNode(node.name, node.probability, depth, cost, shared, model, parent_name=parent)
        )
        rho = np.concatenate([penalties(m, stage) for stage in node.stages])
        model._windbid_rho += zip(shared, rho.tolist(), strict=True)
    return model


def _sharing_only_the_root(create: Callable[..., Any]) -> Callable[..., Any]:
    """mpi-sppy's own bundles list their inner nodes as shared too, and hedging then fails to find those."""

    def created(name: str, **keywords: Any) -> Any:
        bundle = create(name, **keywords)
        bundle.ref_vars = {key: variable for key, variable in bundle.ref_vars.items() if key[0] == "ROOT"}
        return bundle

    return created


def _bound_and_start(view: PyomoView, problem: Problem) -> None:
    """mpi-sppy needs bounds to linearise its penalty, and a value even for a variable that no row uses."""
    for stage in (Stage.GATE, Stage.INTRADAY, Stage.DELIVERY):
        for variable in view.variables(stage):
            if variable.ub is None:
                variable.setub(problem.size_mw)
            variable.set_value(min(max(0, variable.lb), variable.ub), skip_validation=True)


@contextmanager
def _without_traceback() -> Iterator[None]:
    """mpi-sppy's command line has no handler for our errors."""
    try:
        yield
    except WindbidError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None

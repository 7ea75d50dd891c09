"""The Python calls that hand over the model itself."""

import re
from pathlib import Path
from typing import Any

from windbid.api.loading import Overrides, load_problem
from windbid.errors import Fault, InputError
from windbid.models.case.loading import CaseLike
from windbid.models.formulation.model import build
from windbid.models.problem import Problem


def build_model(case: CaseLike, *, overrides: Overrides = None) -> Any:
    """The extensive form as a Pyomo model, whose objective `profit` is maximised.

    Variables and constraints are indexed by (node, period), both from 1, and named as in dispatch.csv:
    `model.component("battery.main.charge_mw")[1, 18]`. Nothing that is solved from it is audited.
    """
    return _pyomo_model(load_problem(case, overrides))


def _pyomo_model(problem: Problem) -> Any:
    import pyomo.core as pyo

    from windbid.models.formulation.pyomo_view import PyomoView

    model = PyomoView(build(problem)).model
    model.name = "windbid"
    model.profit = pyo.Objective(expr=-model.cost.expr, sense=pyo.maximize)
    model.del_component("cost")
    return model


def check_model_file(path: Path) -> None:
    if path.suffix.lower() not in (".mps", ".lp"):
        raise InputError(Fault(str(path), "must end in .mps or .lp, which chooses the model's format"))


def write_model_file(problem: Problem, path: Path) -> None:
    """In the case's own units, so that its optimum is `objective`."""
    from pyomo.opt import WriterFactory

    import pyomo.repn.plugins  # isort: skip

    pyomo.repn.plugins.load()
    taken: dict[str, int] = {}
    labels: dict[int, str] = {}

    def label(item: Any) -> str:
        """Both formats take only plain letters, so two names may need telling apart."""
        if id(item) not in labels:
            plain = re.sub(r"[^A-Za-z0-9]+", "_", item.name).strip("_")[-200:]
            taken[plain] = count = taken.get(plain, 0) + 1
            labels[id(item)] = plain if count == 1 else f"{plain}__{count}"
        return labels[id(item)]

    writer, model = WriterFactory(path.suffix[1:].lower()), _pyomo_model(problem)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        writer(model, str(path), lambda _: True, {"labeler": label})
    except OSError as error:
        raise InputError(Fault(str(path), f"cannot be written: {error.strerror}")) from None

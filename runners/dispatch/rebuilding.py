"""Build a model again for new weather, without declaring again the stores that the weather does not reach."""

import copy
from dataclasses import is_dataclass
from typing import Any

from windbid.models.formulation.model import Formulation
from windbid.models.part import Asset
from windbid.models.problem import Problem


class Rebuilder:
    """For problems that differ only in their series' values and their trades. Stores take half of a build."""

    def __init__(self, problem: Problem) -> None:
        parts = problem.parts()
        stores = [
            part
            for part in parts
            if isinstance(part, Asset)
            and part.storage(problem) is not None
            and not any(isinstance(item.value, str) for item in part.inputs())
        ]
        self._others = [part for part in parts if not any(part is store for store in stores)]
        self._begun = Formulation(problem, problem.tree.subtree())
        for store in stores:
            self._begun.part = store
            store.formulate(self._begun)

    def build(self, problem: Problem) -> Formulation:
        """What `formulation.build` gives, with the stores' variables first."""
        m: Formulation = _copied(self._begun)
        m.problem = problem
        for part in self._others:
            m.part = part
            part.formulate(m)
        return m


def _copied(value: Any) -> Any:
    """A copy of all that a part could change. Arrays, quantities and frozen records are shared."""
    if isinstance(value, dict):
        return {key: _copied(each) for key, each in value.items()}
    if isinstance(value, list | set):
        return type(value)(value)
    if isinstance(value, Formulation) or (is_dataclass(value) and not value.__dataclass_params__.frozen):  # type: ignore[union-attr]
        twin = copy.copy(value)
        vars(twin).update(_copied(vars(value)))
        return twin
    return value

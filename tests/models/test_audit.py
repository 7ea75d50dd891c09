from dataclasses import replace

import numpy as np
import pytest

import windbid
from windbid.errors import AuditError
from windbid.models.audit import audit, confirm

from support import CASES


@pytest.fixture(scope="module")
def solution():
    return windbid.solve(CASES / "mixed", method="ef", gap=0.05).solution


@pytest.mark.parametrize("change", [1e4, -1e4, np.nan])
def test_audit_rejects_any_decision_pushed_out_of_range(solution, change):
    # The audit derives these from other decisions, and never reads them.
    derived = (".start", ".stop", ".share", "_used")
    names = [name for name in solution.decisions if not name.endswith(derived)]
    assert len(names) > 15
    for name in names:
        taken = solution.decisions[name]
        spoiled = {**solution.decisions, name: replace(taken, values=taken.values + change)}
        with pytest.raises(AuditError):
            audit(solution.problem, spoiled)


def test_a_claim_that_the_books_do_not_bear_out_is_an_error(solution):
    objective = solution.objective
    confirm(solution.problem, solution.settlement, objective, objective)
    for claimed, bound in ((objective + 1, objective + 2), (objective - 2, objective - 1)):
        with pytest.raises(AuditError, match="the solver claims"):
            confirm(solution.problem, solution.settlement, claimed, bound)

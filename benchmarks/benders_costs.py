"""Where rank 0's time goes in Benders's method.

mpiexec -n 2 python benchmarks/benders_costs.py tests/cases/drx-1000 [GAP]
"""

import resource
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from functools import wraps
from pathlib import Path

import windbid
from windbid.api import solve
from windbid.runners.benders import search
from windbid.runners.benders.master import Master
from windbid.runners.benders.recourse import Recourse
from windbid.runners.benders.subproblem import Subproblem
from windbid.runners.decomposition import auditor, shared_work
from windbid.runners.mpi.ranks import Dismissed, Ranks, launched_as, launched_world

from measure import print_row

STEPS = {
    "Build its subproblems": (Recourse, "build"),
    "Solve a subproblem": (Subproblem, "respond"),
    "Dispatch with whole numbers": (Subproblem, "follow"),
    "Audit its own scenarios": (auditor, "keep_books"),
    "Solve a master (rank 0 only)": (Master, "relax"),
    "Branch with HiGHS (rank 0 only)": (Master, "branch"),
    "Collect the decisions (rank 0 only)": (auditor.Auditor, "collect"),
    "Save a checkpoint (rank 0 only)": (search, "save_checkpoint"),
    "Write its own lines": (shared_work, "_gathered"),
    "Write the rest (rank 0 only)": (solve, "_write"),
    "Wait for other ranks": (Ranks, "_wait"),
}
seconds, inside = defaultdict(list), [0.0]


def timed(name, method):
    """A step within another counts only once."""

    @wraps(method)
    def timing(*arguments, **keywords):
        started = time.perf_counter()
        inside.append(0.0)
        made = method(*arguments, **keywords)
        spent = time.perf_counter() - started
        seconds[name].append(spent - inside.pop())
        inside[-1] += spent
        return made

    return timing


if __name__ == "__main__":
    for step, (owner, attribute) in STEPS.items():
        setattr(owner, attribute, timed(step, getattr(owner, attribute)))
    with tempfile.TemporaryDirectory() as folder:
        started, gap = time.perf_counter(), float(sys.argv[2]) if sys.argv[2:] else None
        ranks = Ranks(launched_world(), results_everywhere=False)
        out = ranks.leader(lambda: Path(folder) / "out")
        with suppress(Dismissed):
            result = windbid.solve(
                sys.argv[1], out, method="benders", gap=gap, operated_days=0, report=False, comm=ranks
            )
        total = time.perf_counter() - started
    if launched_as()[0] == 0:
        print_row("Step", "Calls", "Mean, s", "In all, s")
        print_row(*["---"] * 4)
        for step in filter(seconds.get, STEPS):
            spent = seconds[step]
            print_row(step, len(spent), f"{sum(spent) / len(spent):.3f}", f"{sum(spent):.1f}")
        serial = total - sum(map(sum, seconds.values()))
        print_row("The rest, which is serial: reading, the start and bookkeeping", "", "", f"{serial:.1f}")
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{total:.0f} s and {peak_mb:,.0f} MB, to a gap of {result.summary['gap']:.3%}")

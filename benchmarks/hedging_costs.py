"""Where rank 0's time goes in progressive hedging.

mpiexec -n 2 python benchmarks/hedging_costs.py tests/cases/drx-1000
"""

import resource
import sys
import tempfile
import time
from collections import defaultdict

import windbid
from windbid.reports.results.solve import Result
from windbid.runners.hedging import incumbent
from windbid.runners.hedging.distributed import Bundles
from windbid.runners.hedging.mpisppy_ph import Consensus
from windbid.runners.hedging.subproblem import Bundle, Subproblem
from windbid.runners.mpi.ranks import Ranks, launched_as

from measure import print_row

STEPS = {
    "Set up mpi-sppy for its bundles": (Consensus, "__init__"),
    "Build a bundle": (Bundles, "_build"),
    "Hedge a bundle": (Subproblem, "hedge"),
    "Bound a bundle": (Bundle, "cheapest"),
    "Follow x̄ in a bundle": (Bundle, "follow"),
    "Put a bundle to sleep": (Bundle, "sleep"),
    "Reduce x̄ and W over the ranks": (Consensus, "step"),
    "Audit its own scenarios": (incumbent, "keep_books"),
    "Write the result (rank 0 only)": (Result, "write"),
    "Wait for other ranks": (Ranks, "_wait_for_all"),
}
seconds, inside = defaultdict(list), [0.0]


def timed(name, method):
    """A step within another counts only once."""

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
        started = time.perf_counter()
        result = windbid.solve(sys.argv[1], method="ph")
        if launched_as()[0] == 0:
            result.write(folder, report=False)
        total = time.perf_counter() - started
    if launched_as()[0] == 0:
        print_row("Step", "Calls", "Mean, s", "In all, s")
        print_row(*["---"] * 4)
        for step in filter(seconds.get, STEPS):
            spent = seconds[step]
            print_row(step, len(spent), f"{sum(spent) / len(spent):.3f}", f"{sum(spent):.1f}")
        serial = total - sum(map(sum, seconds.values()))
        print_row("The rest, which is serial: reading, rounding and bookkeeping", "", "", f"{serial:.1f}")
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{total:.0f} s and {peak_mb:,.0f} MB, to a gap of {result.summary['gap']:.3%}")

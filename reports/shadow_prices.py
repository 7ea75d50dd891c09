"""Sentences on what a larger connection or more storage would earn."""

from collections import defaultdict

from windbid.runners.solution import Solution

# By a key's last word: the unit, and what is had more of.
_WORDS = {
    "export_mw": ("MW", "export"),
    "import_mw": ("MW", "import"),
    "energy_mwh": ("MWh", "storage"),
    "power_mw": ("MW", "battery power"),
}
_MOST_SENTENCES = 6


def worth_of_more(solution: Solution) -> list[str]:
    """One for each connection and store, the most valuable first. None unless the solution has duals."""
    totals: dict[str, float] = defaultdict(float)
    for price in solution.duals or ():
        if price.limit.rpartition(".")[2] in _WORDS:
            totals[price.limit] += price.value
    currency, sentences = solution.problem.case.currency, []
    for key in sorted(totals, key=lambda each: -totals[each])[:_MOST_SENTENCES]:
        unit, thing = _WORDS[key.rpartition(".")[2]]
        gain = f"{totals[key]:,.2f} {currency or ''}".strip() if round(totals[key], 2) else "nothing"
        sentences.append(f"One more {unit} of {thing} ({key}) would add {gain} on this day.")
    if len(totals) > len(sentences):
        sentences.append("duals.csv has the other limits.")
    return (
        [*sentences, "These rates hold for small changes, with the yes-or-no decisions kept."]
        if sentences
        else []
    )

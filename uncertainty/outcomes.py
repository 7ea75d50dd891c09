"""Sets of outcomes under one parent: their reduction, and joining them into a factor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import Fault, InputError
from windbid.uncertainty.factor import Factor
from windbid.uncertainty.reduction import forward_selection, joint_paths, with_mean_restored
from windbid.uncertainty.spec import MAX_SAMPLES, FactorSpec
from windbid.uncertainty.spikes import spike_parts


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Scenarios with labels and probabilities. Each series is outcomes × periods."""

    labels: Sequence[str]
    probability: Floats
    series: Mapping[str, Floats]
    reduction: Mapping[str, float] = field(default_factory=dict)

    def reduced(self, spec: FactorSpec) -> "Outcomes":
        """The `keep` outcomes that stand best for all, with what that cost in `reduction`."""
        count = len(self.labels)
        if spec.keep is None or spec.keep >= count:
            report = {"samples": count, "kept": count, "distance": 0.0, "relative_distance": 0.0}
            return replace(self, reduction=report)
        chosen = forward_selection(joint_paths(self.series, self.probability), self.probability, spec.keep)
        order, restores_mean = np.argsort(chosen.kept), spec.restores_mean

        def kept(values: Floats) -> Floats:
            if not restores_mean:
                return values[chosen.kept]
            # A spike that reduction drops must not be spread over the other outcomes.
            spikes = spike_parts(values) if spec.keeps_spikes_apart else np.zeros(values.shape)
            return with_mean_restored(values - spikes, self.probability, chosen) + spikes[chosen.kept]

        series = {name: kept(values) for name, values in self.series.items()}
        return Outcomes(
            labels=[self.labels[index] for index in chosen.kept[order]],
            probability=chosen.probability[order] / chosen.probability.sum(),
            series={name: values[order] for name, values in series.items()},
            reduction={
                "samples": count,
                "kept": len(order),
                "distance": chosen.distance,
                "relative_distance": chosen.relative_distance,
            },
        )


def equally_likely(series: Mapping[str, Floats], labels: Sequence[str] | None = None) -> Outcomes:
    """Outcomes from scenarios × periods for each series, labelled s1, s2 and so on by default."""
    count = len(next(iter(series.values())))
    return Outcomes(labels or [f"s{n}" for n in range(1, count + 1)], np.full(count, 1 / count), series)


def join(name: str, spec: FactorSpec, parent: Factor | None, groups: Sequence[Outcomes]) -> Factor:
    """One factor from the outcomes under each parent. The reduction's figures are the parents' mean."""
    sizes = [len(group.labels) for group in groups]
    return Factor(
        name=name,
        revealed=spec.revealed,
        labels=tuple(label for group in groups for label in group.labels),
        probability=np.concatenate([group.probability for group in groups]),
        series={key: np.vstack([group.series[key] for group in groups]) for key in groups[0].series},
        given=parent.name if parent else None,
        parent=np.repeat(np.arange(len(groups)), sizes) if parent else None,
        reduction={
            key: float(np.mean([group.reduction[key] for group in groups])) for key in groups[0].reduction
        },
    )


def reduce_factor(factor: Factor, spec: FactorSpec, parent: Factor | None) -> Factor:
    """Apply `keep` to the factor of a scenario file, under each parent."""
    under = np.zeros(len(factor), dtype=np.intp) if factor.parent is None else factor.parent
    groups = []
    for rows in np.split(np.arange(len(factor)), np.flatnonzero(np.diff(under)) + 1):
        if len(rows) > MAX_SAMPLES:
            message = (
                f"{len(rows):,} scenarios are above the limit of {MAX_SAMPLES:,} for reduction; use fewer"
            )
            raise InputError(Fault(f"uncertainty.{factor.name}.keep", message))
        series = {name: values[rows] for name, values in factor.series.items()}
        groups.append(Outcomes([factor.labels[row] for row in rows], factor.probability[rows], series))
    return join(factor.name, spec, parent, [group.reduced(spec) for group in groups])

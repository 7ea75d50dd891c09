import numpy as np
import pytest
from scipy.spatial.distance import cdist

from windbid.uncertainty.reduction import forward_selection, joint_paths, with_mean_restored


def greedy(paths, probability, keep):
    """Try every candidate in every round."""
    between = cdist(paths, paths)
    kept = []
    for _ in range(keep):
        left = {
            u: probability @ between[:, [*kept, u]].min(axis=1) for u in range(len(paths)) if u not in kept
        }
        kept.append(next(u for u in left if left[u] <= min(left.values()) + 1e-12))
    return kept, np.bincount(between[:, kept].argmin(axis=1), probability), left[kept[-1]]


@pytest.mark.parametrize(("count", "keep"), [(2, 1), (7, 7), (12, 5), (40, 15), (1100, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_equals_brute_force(count, keep, seed):
    rng = np.random.default_rng(seed)
    paths, probability = 500 + rng.standard_normal((count, 6)).cumsum(axis=1), rng.dirichlet(np.ones(count))
    kept, weights, distance = greedy(paths, probability, keep)
    selection = forward_selection(paths, probability, keep)
    assert selection.kept.tolist() == kept
    assert selection.probability == pytest.approx(weights)
    assert selection.distance == pytest.approx(distance)


def test_by_hand():
    selection = forward_selection(np.array([[0.0], [1], [10]]), np.array([0.2, 0.5, 0.3]), 2)
    assert selection.kept.tolist() == [1, 2]
    assert selection.probability == pytest.approx([0.7, 0.3])
    assert (selection.distance, selection.relative_distance) == pytest.approx((0.2, 0.2 / 2.9))


def test_copies_are_kept_once():
    selection = forward_selection(np.array([[1.0], [1], [5], [5]]), np.full(4, 0.25), 3)
    assert (selection.kept.tolist(), selection.distance) == ([0, 2], 0)


def test_the_unit_of_a_series_does_not_change_what_is_kept():
    wind, load = np.random.default_rng(0).standard_normal((2, 50, 4))
    equal = np.full(50, 0.02)
    in_mw, in_kw = (
        forward_selection(joint_paths({"wind": wind, "load": load * unit}, equal), equal, 8)
        for unit in (1, 1000)
    )
    assert in_mw.kept.tolist() == in_kw.kept.tolist()


def test_restoring_the_mean_keeps_the_sign():
    spreads = np.random.default_rng(0).standard_normal((60, 24)).clip(0) ** 3
    equal = np.full(60, 1 / 60)
    selection = forward_selection(spreads, equal, 4)
    assert (selection.probability @ spreads[selection.kept]).mean() < 0.8 * spreads.mean()
    moved = with_mean_restored(spreads, equal, selection)
    assert selection.probability @ moved == pytest.approx(spreads.mean(axis=0))
    assert moved.min() >= 0

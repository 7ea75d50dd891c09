import numpy as np
import pytest

from windbid.api.loading import load_problem
from windbid.models.formulation.bundles import bundle_layout, scenario_layout
from windbid.uncertainty.stages import Stage

from portfolios import factor, problem
from support import CASES


def test_unbalanced_tree_has_its_true_nodes():
    price = factor("day_ahead", [0.25, 0.75], spot=[1, 2])
    wind = factor("delivery", [1, 0.4, 0.6], given="day_ahead", parent=[0, 1, 1], wind=[7, 8, 9])
    farm = {"capacity_mw": 10, "output": "wind"}
    layout = scenario_layout(problem("spot", price, wind, wind=farm, intraday={"price": 1}))
    assert layout.node_names == ["ROOT", "ROOT_0", "ROOT_0_0", "ROOT_1", "ROOT_1_0", "ROOT_1_1"]
    assert layout.nodes(2)[1] == ("ROOT_1", pytest.approx(0.75), (Stage.INTRADAY,))
    assert layout.branching_factors is None


@pytest.mark.parametrize(
    ("size", "ranks", "count", "depth"), [(None, 1, 2, 1), (20, 1, 5, 1), (5, 1, 20, 2), (None, 25, 30, 2)]
)
def test_bundles_cover_the_tree_once_and_never_split_a_delivery_node(size, ranks, count, depth):
    layout = bundle_layout(load_problem(CASES / "vpp-3000"), size, ranks)
    assert (len(layout), len(layout.levels)) == (count, depth)
    assert sorted(np.concatenate(layout.members)) == list(range(3000))
    assert sum(len(set(layout.tree.node[Stage.DELIVERY][each])) for each in layout.members) == 100

"""The designer's quick figures against the analytic model, and its gradients against finite differences."""

import math

import numpy as np
import pytest
from pytest import approx

from memmac.analytic import predict_network
from memmac.designer.options import make_space
from memmac.designer.surface import Surface

SPACES = [
    (1, {}),
    (2, {"feedback": "count", "timing": "slotted"}),
    (6, {"feedback": "sf", "memory": 0}),
    (5, {"feedback_error": 0.1, "timing": "80211a", "rts_cts": True}),
    (40, {"feedback": "ene"}),
    (4, {"memory": 2, "feedback": "cnc", "feedback_error": 0.05}),
    (4, {"memory": 3}),
    (6, {"classes": [(1, 0.5), (2, 0.3), (3, 0.2)]}),
]


@pytest.mark.parametrize(("nodes", "options"), SPACES)
def test_figures_and_gradients(nodes, options):
    space, rng = make_space(nodes, **options), np.random.default_rng(1)
    surface, point = Surface(space), rng.uniform(0.2, 2, len(space.bounds[0])) / (nodes + 2)
    figures, gradients = surface.at(point)
    slopes = gradients()

    exact = predict_network(space.network(point))
    assert (surface.throughput(figures[0]), math.exp(figures[1])) == approx((exact.throughput, exact.delay), rel=1e-8)
    if len(space.sizes) > 1:
        assert math.exp(figures[2]) == approx(exact.nodes[0].throughput / exact.throughput, rel=1e-8)
    step = 1e-4 * point * rng.normal(size=len(point))
    assert slopes @ step == approx((surface.at(point + step)[0] - surface.at(point - step)[0]) / 2, rel=1e-4)


def test_a_table_that_starves_its_nodes_has_no_figures():
    assert Surface(make_space(30)).at(np.full(5, 0.9)) is None


@pytest.mark.parametrize(
    ("plain", "rich"),
    [
        ({"feedback": "sf"}, {"feedback": "count"}),
        ({"feedback": "none", "memory": 2}, {"feedback": "ene", "memory": 3}),
        ({"feedback": "cnc"}, {"memory": 2, "classes": [(1, 0.5), (2, 0.5)]}),
    ],
)
def test_a_lifted_table_behaves_as_before(plain, rich):
    source, target = make_space(3, **plain), make_space(3, **rich)
    point = np.random.default_rng(2).uniform(0.1, 0.9, source.histories)
    before, after = predict_network(source.network(point)), predict_network(target.network(target.lift(point, source)))
    assert (after.throughput, after.delay) == approx((before.throughput, before.delay), rel=1e-10)

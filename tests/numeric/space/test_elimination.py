"""GTH elimination, against laws that are known by detailed balance."""

import numpy as np

from geneswitch.numeric.space.elimination import eliminated
from geneswitch.numeric.space.rate_equations import stationary_laws


def test_tiny_weights_keep_their_relative_accuracy() -> None:
    laws = np.array([[1e-40, 1.0, 1e-90, 1e-20], [0.1, 0.2, 0.3, 0.4]]).T
    links = np.random.default_rng(0).uniform(1, 2, (4, 4))
    flow = (links + links.T)[:, :, None] * laws[:, None, :]
    np.testing.assert_allclose(stationary_laws(flow), laws, rtol=1e-14)


def test_pivoting_keeps_the_point_that_nothing_leaves() -> None:
    flow = np.ones((4, 4))
    flow[:, 2] = 0
    assert eliminated(flow, pivot=True)[1][0] == 2

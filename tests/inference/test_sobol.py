import numpy as np
import pytest
from scipy.stats import qmc

from trialopt.basics.sobol import sobol


@pytest.mark.parametrize("dimensions", [1, 64, 65])
def test_plain_points_are_scipys(dimensions):
    assert np.array_equal(
        sobol(dimensions, 2**14, None), qmc.Sobol(dimensions, scramble=False).random(2**14).T
    )


@pytest.mark.parametrize("dimensions", [2, 64, 65])
def test_scrambled_points_fill_every_box_once(dimensions):
    points = sobol(dimensions, 1024, 7)
    assert all(len(np.unique(np.floor(1024 * row))) == 1024 for row in points)
    for columns in (2, 32, 512):
        boxes = np.floor(points[:2] * [[columns], [1024 // columns]])
        assert np.unique(boxes, axis=1).shape[1] == 1024


def test_each_scrambled_point_is_uniform():
    second = np.array([sobol(3, 2, seed)[:, 1] for seed in range(400)])
    assert np.abs(np.sort(second, axis=0) - np.linspace(0, 1, 400)[:, None]).max() < 0.09

"""A layer of a convolutional network against a sum of correlations."""

import numpy as np
import pytest
from scipy import ndimage

from acimg.base.convolution import layer_output


@pytest.mark.parametrize("rectified", [False, True])
@pytest.mark.parametrize(("side", "shape", "outputs"), [(3, (5, 7), 4), (3, (20, 12), 35), (1, (4, 1), 16)])
def test_a_layer_is_a_sum_of_correlations(side, shape, outputs, rectified):
    random = np.random.default_rng(0)
    values, weights, bias = (
        random.normal(size=size).astype("f4") for size in [(*shape, 3), (side, side, 3, outputs), outputs]
    )
    sums = [
        sum(ndimage.correlate(values[..., i], weights[..., i, out], mode="constant") for i in range(3))
        for out in range(outputs)
    ]
    expected = (np.stack(sums, -1) + bias).clip(0 if rectified else -np.inf)
    np.testing.assert_allclose(layer_output(values, weights, bias, rectified=rectified), expected, atol=1e-4)

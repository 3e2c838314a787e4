"""The mix index, and the hit probability for each value of that index.

The mix tells the kernels how strong an antenna's weaker channels are against its strongest. Behind a plain threshold,
a weaker channel matters only if it is nearly as strong. One number then serves for all their ratios r: the mix is
round(MIX_STEPS · √(Σ r⁶)).

A measured curve may stay below 1, or fall for large pulses. Then a channel a hundred times weaker may be the one that
fires, so each channel's ratio is kept by itself, as the step number round(steps · √r). With two channels, that number
is the mix. With three, the mix is i (i + 1) / 2 + j, for the step numbers i of the second strongest channel and j ≤ i
of the weakest.
"""

import functools
import math

import numpy as np

from radioeff.model.noise import MeasuredCurve
from radioeff.model.response import Response
from radioeff.numeric_types import Floats, Ints

MIX_STEPS = 48  # from one channel alone to two equal ones
_STEPS_BY_CHANNELS = {2: 512, 3: 96}  # With three channels, the table grows as the square of the steps.


def ratio_steps(response: Response, channels: int) -> int:
    """Return the number of steps for one channel's ratio, or 0 if the mix of a plain threshold serves."""
    return _STEPS_BY_CHANNELS[channels] if channels > 1 and isinstance(response.curve, MeasuredCurve) else 0


def mixes_of(others: Floats, response: Response) -> Ints:
    """Return the mix index. The last axis of `others` holds the weaker signals over the strongest, in rising order."""
    steps = ratio_steps(response, others.shape[-1] + 1)
    if not steps:
        return np.asarray(np.rint(MIX_STEPS * np.sqrt(np.sum(others**6, axis=-1))), np.uint32)
    numbers = np.rint(steps * np.sqrt(others)).astype(np.uint32)
    second = numbers[..., -1]
    return np.asarray(second if others.shape[-1] == 1 else second * (second + 1) // 2 + numbers[..., 0])


def mix_count(steps: int, channels: int) -> int:
    """Return how many values the mix index of a measured curve takes."""
    return steps + 1 if channels == 2 else (steps + 1) * (steps + 2) // 2


def mean_by_mix(response: Response, channels: int, signals_uv_m: Floats) -> Floats:
    """Return the mean of the hit probability p, as mix × signal of the strongest channel."""
    return response.uptime * np.clip(1 - _moment_of_miss(response, channels, signals_uv_m, 1), 0.0, 1.0)


def std_by_mix(response: Response, channels: int, signals_uv_m: Floats) -> Floats:
    """Return the standard deviation of the hit probability p, as mix × signal of the strongest channel."""
    first, second = (_moment_of_miss(response, channels, signals_uv_m, order) for order in (1, 2))
    return np.asarray(response.uptime * np.sqrt(np.maximum(second - first**2, 0.0)))


def _moment_of_miss(response: Response, channels: int, signals_uv_m: Floats, order: int) -> Floats:
    """Return the mean of qⁿ over an antenna's own fluctuation, as mix × signal, where n is `order`.

    q is the probability that no channel fires. It is a product with one factor for each channel, and the mixes share
    these factors. There is no beta distribution, since [antenna] has none.
    """
    if steps := ratio_steps(response, channels):
        return _with_measured_curve(response, channels, signals_uv_m, order, steps)
    blocks = response.quadrature(signals_uv_m)
    return np.hstack([_with_threshold(response, channels, *block, order) for block in blocks])


def _with_threshold(response: Response, channels: int, fields_uv_m: Floats, weights: Floats, order: int) -> Floats:
    """Return `_moment_of_miss` for true signals and their weights, which have the axes signal × node.

    With three channels, the second is taken to reach the strongest before the third begins to rise.
    """
    weights = np.broadcast_to(weights, fields_uv_m.shape)
    used = np.flatnonzero(weights > 0)  # about half of the nodes
    used = used[fields_uv_m.take(used).argsort()]  # The curve's interpolation is much faster for rising signals.
    used_uv_m, signal_of_node = fields_uv_m.take(used), used // fields_uv_m.shape[1]

    @functools.cache
    def missed(ratio: float) -> Floats:
        return (1 - response.curve(ratio * used_uv_m)) ** order

    sums = (np.arange(math.ceil(MIX_STEPS * math.sqrt(channels - 1)) + 1) / MIX_STEPS) ** 2  # Σ r⁶ of each mix
    ratios = np.clip(sums[:, None] - np.arange(channels - 1), 0, 1) ** (1 / 6)
    with_strongest = weights.take(used) * missed(1.0)
    products = (math.prod(map(missed, own), start=with_strongest) for own in ratios.tolist())
    return np.array([np.bincount(signal_of_node, product) for product in products])


def _with_measured_curve(response: Response, channels: int, signals_uv_m: Floats, order: int, steps: int) -> Floats:
    """Return `_moment_of_miss` for all mixes of a measured curve, by a matrix product for each signal."""
    ratios = np.linspace(0.0, 1.0, steps + 1) ** 2
    moments = []
    for fields_uv_m, weights in response.quadrature(signals_uv_m):
        for field_uv_m, weight in zip(fields_uv_m, np.broadcast_to(weights, fields_uv_m.shape), strict=True):
            used = weight > 0
            misses = (1 - response.curve(ratios[:, None] * field_uv_m[used])) ** order  # ratio × node
            with_strongest = weight[used] * misses[-1]
            if channels == 2:
                moments.append(misses @ with_strongest)
            else:
                moments.append(((misses * with_strongest) @ misses.T)[np.tril_indices(steps + 1)])
    return np.array(moments).T

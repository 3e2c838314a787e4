"""One antenna's detection probability p, a random variable.

ξ ~ Normal(S, spread · S), cut to ξ > 0
p ~ Beta(n p0(ξ) + 1, n (1 − p0(ξ)) + 1),   n = trials;   n = inf means p = p0(ξ)
S < min_signal  →  p = 0

An antenna with several channels is hit if any is. S is then the strongest channel's signal, and all share ξ / S.
The antennas of one shower also share a log-normal factor on S, with median 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radioeff.errors import InputError
from radioeff.numeric_types import Floats, Numbers

_NORMAL_EDGES = np.linspace(-8.0, 8.0, 9)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class TanhCurve:
    """p0(ξ) = ½ + ½ tanh((ξ − half) / (width + slope · ξ))"""

    half_uv_m: float
    width_uv_m: float
    width_slope: float

    def __call__(self, signal_uv_m: Numbers) -> Floats:
        width_uv_m = self.width_uv_m + self.width_slope * signal_uv_m
        return np.asarray(0.5 + 0.5 * np.tanh((signal_uv_m - self.half_uv_m) / width_uv_m))

    @property
    def knots_uv_m(self) -> Floats:
        """Signals between which the curve is close to a polynomial."""
        argument = np.array([-9.0, -5.0, -2.5, -1.0, 0.0, 1.0, 2.5, 5.0, 9.0])
        argument = argument[argument * self.width_slope < 1]
        knots = (self.half_uv_m + argument * self.width_uv_m) / (1 - argument * self.width_slope)
        # With a slope the curve nears its limit only as 1 / ξ.
        return np.unique(np.append(knots[knots > 0], self.half_uv_m * np.array([3.0, 10.0, 50.0])))


@dataclass(frozen=True)
class TableCurve:
    """p0(ξ), linear between points and constant beyond the first and the last."""

    signals_uv_m: tuple[float, ...]
    probabilities: tuple[float, ...]

    def __call__(self, signal_uv_m: Numbers) -> Floats:
        return np.asarray(np.interp(signal_uv_m, self.signals_uv_m, self.probabilities))

    @property
    def knots_uv_m(self) -> Floats:
        return np.array(self.signals_uv_m)


class Curve(Protocol):
    """p0(ξ). It must be hashable."""

    def __call__(self, signal_uv_m: Numbers) -> Floats: ...

    @property
    def knots_uv_m(self) -> Floats: ...


@dataclass(frozen=True)
class WithoutNoiseHits:
    """A curve less what it gives with no signal at all."""

    curve: Curve

    def __call__(self, signal_uv_m: Numbers) -> Floats:
        idle = float(self.curve(0.0))
        return np.asarray(np.maximum(self.curve(signal_uv_m) - idle, 0.0) / max(1 - idle, 1e-9))

    @property
    def knots_uv_m(self) -> Floats:
        return self.curve.knots_uv_m


@dataclass(frozen=True)
class Response:
    """How an antenna answers a predicted signal S."""

    curve: Curve
    spread: float
    trials: float
    min_signal_uv_m: float
    shower_spread: float = 0.0

    def moments(self, signal_uv_m: Numbers, others: Floats | None = None) -> tuple[Floats, Floats]:
        """Mean and variance of p. `others` has the further channels' signals over S, along a last axis."""
        signal = np.asarray(signal_uv_m, float)
        mean, variance = np.zeros(signal.shape), np.zeros(signal.shape)
        seen = signal >= self.min_signal_uv_m
        if seen.any():
            mean[seen], variance[seen] = self.moments_above_floor(
                signal[seen], None if others is None else others[seen]
            )
        return mean, variance

    def moments_above_floor(self, signals_uv_m: Floats, others: Floats | None = None) -> tuple[Floats, Floats]:
        """Mean and variance of p for a row of signals, as if there were no `min_signal`."""
        means, variances, done = [], [], 0
        for field_uv_m, weight in self._quadrature(signals_uv_m, _NORMAL_EDGES):
            rows, done = slice(done, done + len(field_uv_m)), done + len(field_uv_m)
            p0 = self.in_any_channel(field_uv_m, None if others is None else others[rows, None])
            if math.isinf(self.trials):
                centre, scatter = p0, np.zeros(1)
            else:
                centre = (self.trials * p0 + 1) / (self.trials + 2)
                scatter = centre * (1 - centre) / (self.trials + 3)
            mean = np.sum(weight * centre, axis=-1)
            means.append(mean)
            variances.append(np.sum(weight * (scatter + (centre - mean[:, None]) ** 2), axis=-1))
        return np.clip(np.concatenate(means), 0.0, 1.0), np.concatenate(variances)

    def in_any_channel(self, field_uv_m: Floats, others: Floats | None) -> Floats:
        """p0. Each channel has noise of its own."""
        p0 = self.curve(field_uv_m)
        for ratio in [] if others is None else np.moveaxis(others, -1, 0):
            p0 = p0 + (1 - p0) * self.curve(field_uv_m * ratio)
        return p0

    def signal_at_uv_m(self, mean_p: float) -> float:
        """The largest of some steps of the predicted signal below which the mean p stays under `mean_p`."""
        signals_uv_m = self.curve.knots_uv_m[-1] * np.geomspace(1e-4, 1.0, 186)
        return float(signals_uv_m[max(int(np.argmax(self.moments_above_floor(signals_uv_m)[0] > mean_p)) - 1, 0)])

    def ln_width(self) -> float:
        """Roughly the standard deviation in ln S of the signal at which an antenna starts to fire."""
        ln_signal = np.log(self.curve.knots_uv_m[-1]) + np.linspace(-12.0, 1.0, 6501)
        p0 = self.curve(np.exp(ln_signal))
        steepest = abs(np.diff(p0)).max() / (ln_signal[1] - ln_signal[0]) / max(np.ptp(p0), 1e-9)
        return math.hypot(0.4 / max(steepest, 0.1), self.spread)

    def draw(self, signal_uv_m: Numbers, count: int, rng: np.random.Generator) -> Floats:
        """Samples of p along a new first axis."""
        signal = np.asarray(signal_uv_m, float)
        factor = self.field_factor(rng.uniform(size=(count, *signal.shape)))
        p = self.curve(signal * factor)
        if math.isfinite(self.trials):
            p = rng.beta(*self.beta_shapes(p))
        return np.where(signal < self.min_signal_uv_m, 0.0, p)

    def field_factor(self, quantile: Floats) -> Floats:
        """ξ / S at a quantile of the shower-to-shower fluctuation."""
        from scipy.special import ndtr, ndtri

        cut = ndtr(-1 / self.spread) if self.spread else 0.0
        return np.asarray(1 + self.spread * ndtri(cut + (1 - cut) * quantile))

    def beta_shapes(self, p0: Floats) -> tuple[Floats, Floats]:
        return self.trials * p0 + 1, self.trials * (1 - p0) + 1

    def density(self, p: Floats, signals_uv_m: Floats, *, convolved: bool) -> Floats:
        """Normalised density, signals × p: for a true signal, or (convolved) for a predicted one."""
        from scipy.special import betaln, xlog1py, xlogy

        if math.isinf(self.trials):
            return self._density_without_beta(p, signals_uv_m, convolved)
        rows = []
        weight: Floats
        for signal in signals_uv_m:
            field_uv_m, weight = np.array([[signal]]), np.ones((1, 1))
            if convolved:
                # The beta narrows with the trials, so the panels must too.
                edges = np.linspace(-8.0, 8.0, 1 + 4 * math.ceil(min(self.trials, 1e4) ** 0.5))
                field_uv_m, weight = next(self._quadrature(np.array([signal]), edges))
            alpha, beta = self.beta_shapes(self.curve(field_uv_m.T))
            ln_density = xlogy(alpha - 1, p) + xlog1py(beta - 1, -p) - betaln(alpha, beta)
            rows.append(np.sum(weight.T * np.exp(ln_density), axis=0))
        return np.array(rows)

    def mode(self, signals_uv_m: Floats, *, convolved: bool) -> Floats:
        """Where `density` peaks: exactly p0 before the convolution, to 0.001 after it."""
        if not convolved or self.spread == 0:
            return self.curve(signals_uv_m)
        p = np.linspace(0.0, 1.0, 501)
        return np.asarray(p[self.density(p, signals_uv_m, convolved=True).argmax(axis=-1)])

    def _density_without_beta(self, p: Floats, signals_uv_m: Floats, convolved: bool) -> Floats:
        """The density of p0(ξ) may be infinite at its ends, so give its mean over the cell around each p."""
        if not convolved or self.spread == 0:
            raise InputError("With trials = inf a known signal gives p = p0 exactly: it has no density.")
        edges = np.concatenate([p[:1], (p[1:] + p[:-1]) / 2, p[-1:]])
        factor = self.field_factor((np.arange(100_000) + 0.5) / 100_000)
        counts = [np.histogram(self.curve(signal * factor), edges)[0] for signal in signals_uv_m]
        return np.asarray(np.array(counts) / factor.size / np.diff(edges))

    def _quadrature(self, signals_uv_m: Floats, normal_edges: Floats) -> Iterator[tuple[Floats, Floats]]:
        """True fields and their weights, in blocks of signals.

        Panels end at the curve's knots too, so a curve much steeper than the spread is still resolved.
        """
        if self.spread == 0:
            yield signals_uv_m[:, None], np.ones((1, 1))
            return
        knots_uv_m = self.curve.knots_uv_m
        rows = max(1, 8192 // (knots_uv_m.size + normal_edges.size))
        for start in range(0, signals_uv_m.size, rows):
            signal = np.maximum(signals_uv_m[start : start + rows, None], 1e-30)
            fixed = np.broadcast_to(normal_edges, (len(signal), normal_edges.size))
            edges = np.sort(np.hstack([fixed, (knots_uv_m / signal - 1) / self.spread]))
            edges = np.clip(edges, max(normal_edges[0], -1 / self.spread), normal_edges[-1])
            half = np.diff(edges)[..., None] / 2
            z = (edges[:, :-1, None] + half * (1 + _NODES)).reshape(len(signal), -1)
            weight = (half * _WEIGHTS).reshape(z.shape) * np.exp(-0.5 * z**2)
            yield signal * (1 + self.spread * z), weight / weight.sum(axis=-1, keepdims=True)

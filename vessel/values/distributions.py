"""Distributions that parameters, weights and delays are drawn from when a network is built."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float32, Int64

from vessel.arrays.blocks import blocks, over_blocks
from vessel.errors import InputError
from vessel.exact.evaluate import exactly, flush
from vessel.exact.random import RandomStream
from vessel.validation.arguments import number, switch

Counters: TypeAlias = range | Int64[np.ndarray, " n"]
Values: TypeAlias = Float32[np.ndarray, " n"]
_Proposal: TypeAlias = tuple[Values, Bool[np.ndarray, " n"]]
_LazyValues: TypeAlias = Callable[[], Values]

_BLOCK = 2**18

_exp: Callable[..., Any] = exactly(lambda x: jnp.exp(x))
_log1p: Callable[..., Any] = exactly(lambda x: jnp.log1p(x))


@functools.lru_cache(maxsize=4)
def _seed_from(stream: RandomStream) -> int:
    return int(stream.words(range(2**62, 2**62 + 1))[0])


def substream(stream: RandomStream, index: int) -> RandomStream:
    """One of many further streams, independent of `stream` and of each other."""
    return RandomStream(_seed_from(stream), str(index))


def _exponential(stream: RandomStream, counters: Counters) -> Values:
    return -_log1p(-stream.uniform(counters))


def _by_rejection(
    propose: Callable[[RandomStream, Counters, _LazyValues], _Proposal],
    stream: RandomStream,
    counters: Counters,
) -> Values:
    """For each counter, the first proposal that is accepted.

    `propose` may ask for exponential numbers: one is above x with probability exp(-x).
    """
    values = np.empty(len(counters), np.float32)

    def attempt(index: int, some: Counters) -> _Proposal:
        exponential = functools.partial(_exponential, substream(stream, index), some)
        return propose(substream(stream, index + 1), some, exponential)

    def rejected_at_first(part: slice) -> Int64[np.ndarray, " n"]:
        values[part], is_accepted = attempt(1, counters[part])
        return np.flatnonzero(~is_accepted) + part.start

    found = over_blocks(rejected_at_first, len(counters), _BLOCK)
    rejected = np.concatenate([np.zeros(0, np.int64), *found])

    def draw_again(part: slice) -> None:
        left = rejected[part]
        for index in itertools.count(3, 2):
            if isinstance(counters, range):
                some = counters.start + counters.step * left
            else:
                some = counters[left]
            values[left], is_accepted = attempt(index, some)
            if not len(left := left[~is_accepted]):
                break

    over_blocks(draw_again, len(rejected), _BLOCK)
    return values


class Distribution(ABC):
    """The base class of distributions, whose values are drawn when the network is built.

    A subclass defines `draw`. A distribution can be negated or multiplied by a number, as in
    `-LogNormal(0, 1)` for inhibitory weights.

    Example:
        >>> class TwoValues(vessel.Distribution):
        ...     def draw(self, stream, counters):
        ...         return np.where(stream.uniform(counters) < 0.1, 2.0, 0.5).astype(np.float32)
    """

    # So that a NumPy number on the left leaves the product to `__rmul__`.
    __array_ufunc__ = None

    @abstractmethod
    def draw(self, stream: RandomStream, counters: Counters) -> Values:
        """A float32 value for each counter, which must not depend on the other counters.

        Args:
            stream: Random numbers, from the network's seed and the parameter's name.
                `stream.uniform(counters)`, `stream.normal(counters)` and
                `stream.below(bound, counters)` give one for each counter. The same counter
                always gives the same number, so call only one of them, once.
            counters: A range or an array of whole numbers, one for each neuron or synapse.
        """

    def __mul__(self, factor: float) -> "Distribution":
        return _Scaled(self, number(factor, "a distribution's factor"))

    __rmul__ = __mul__

    def __neg__(self) -> "Distribution":
        return self * -1


@dataclass(frozen=True)
class _Scaled(Distribution):
    distribution: Distribution
    factor: float

    def draw(self, stream: RandomStream, counters: Counters) -> Values:
        return flush(self.distribution.draw(stream, counters) * np.float32(self.factor))


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform distribution, for a parameter that differs between neurons or synapses.

    Args:
        low: The lowest value, in the unit of the parameter.
        high: The upper end of the range, in the same unit.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        if not number(self.low, "low") <= number(self.high, "high"):
            raise InputError(f"low ({self.low}) is above high ({self.high}); swap them")

    def draw(self, stream: RandomStream, counters: Counters) -> Values:
        values = stream.uniform(counters)
        values *= np.float32(self.high - self.low)
        values += np.float32(self.low)
        # Rounding could reach `high`, which as a delay may be a whole step more.
        top = np.nextafter(np.float32(self.high), np.float32(self.low))
        return np.minimum(values, top, out=values)


@dataclass(frozen=True)
class Normal(Distribution):
    """Gaussian values, optionally between bounds.

    Args:
        mean: The mean, before the bounds apply.
        sd: The standard deviation, before the bounds apply.
        low: The lowest value. Default: none.
        high: The highest value. Default: none.
        redraw: If True, a value outside the bounds is drawn again, which gives the truncated
            normal distribution. Default: False, which sets it to the bound.
    """

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf
    redraw: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        number(self.mean, "mean")
        if number(self.sd, "sd") < 0:
            raise InputError(f"sd must not be negative, but is {self.sd}")
        for name, bound in (("low", self.low), ("high", self.high)):
            if bound not in (-math.inf, math.inf):
                number(bound, name)
        if self.low > self.high:
            raise InputError(f"low ({self.low}) is above high ({self.high}); swap them")
        if switch(self.redraw, "redraw"):
            gap = max(self.low - self.mean, self.mean - self.high)
            if self.low == self.high or gap > 1000 * self.sd:
                raise InputError(
                    f"no value is ever drawn from {self.low} to {self.high}; widen the bounds"
                )

    def _propose(
        self, stream: RandomStream, counters: Counters, exponential: _LazyValues
    ) -> _Proposal:
        """Standard values between the bounds, however rare those are (Robert 1995)."""
        low, high = ((float(bound) - self.mean) / self.sd for bound in (self.low, self.high))
        sign, low, high = (-1, -high, -low) if -low > high else (1, low, high)
        peak = max(low, 0.0)
        if high * high - peak * peak <= 4:
            z = low + (high - low) * stream.uniform(counters).astype(np.float64)
            is_accepted = (z * z - peak * peak) / 2 <= exponential()
        elif low < 0.5:
            z = stream.normal(counters).astype(np.float64)
            is_accepted = (low <= z) & (z <= high)
        else:
            rate = (low + math.sqrt(low * low + 4)) / 2
            z = low + _exponential(stream, counters).astype(np.float64) / rate
            is_accepted = ((z - rate) * (z - rate) / 2 <= exponential()) & (z <= high)
        z *= sign * float(self.sd)
        z += float(self.mean)
        return z.astype(np.float32), is_accepted

    def draw(self, stream: RandomStream, counters: Counters) -> Values:
        redraws = self.redraw and self.sd
        values = (
            _by_rejection(self._propose, stream, counters) if redraws else stream.normal(counters)
        )

        def finish(part: slice) -> None:
            some = values[part]
            with np.errstate(over="ignore", invalid="ignore"):
                if not redraws:
                    some *= np.float32(self.sd)
                    some += np.float32(self.mean)
                some.clip(np.float32(self.low), np.float32(self.high), out=some)

        over_blocks(finish, len(values))
        return values


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Positive values whose natural logarithm is Gaussian. Their mean is exp(mu + sigma**2 / 2).

    Args:
        mu: The mean of the logarithm. The median is exp(mu).
        sigma: The standard deviation of the logarithm.
    """

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        number(self.mu, "mu")
        if number(self.sigma, "sigma") < 0:
            raise InputError(f"sigma must not be negative, but is {self.sigma}")

    def draw(self, stream: RandomStream, counters: Counters) -> Values:
        values = Normal(self.mu, self.sigma).draw(stream, counters)
        for part in blocks(len(values), 2**16):
            values[part] = _exp(values[part])
        return values


@dataclass(frozen=True)
class Gamma(Distribution):
    """Gamma-distributed values, with the mean shape * scale and the variance shape * scale**2.

    Args:
        shape: A positive number. 1 gives the exponential distribution.
        scale: A positive number, in the unit of the values.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        for name, value in (("shape", self.shape), ("scale", self.scale)):
            if number(value, name) <= 0:
                raise InputError(f"{name} must be positive, but is {value}")
        if self.shape > 1e9:
            raise InputError(f"shape must be at most 1e9, but is {self.shape:g}; use Normal")

    def _propose(
        self, stream: RandomStream, counters: Counters, exponential: _LazyValues
    ) -> _Proposal:
        """The method of Marsaglia and Tsang (2000), which needs a shape of at least 1."""
        d = float(self.shape) + (self.shape < 1) - 1 / 3
        z = stream.normal(counters)
        y = z * np.float32(1 / math.sqrt(9 * d))
        growth = y * (3 + y * (3 + y))
        loss = np.float32(d) * (growth - 3 * _log1p(y)) - z * z / 2
        return np.float32(d) * (1 + y) * (1 + y) * (1 + y), (y > -1) & (loss <= exponential())

    def draw(self, stream: RandomStream, counters: Counters) -> Values:
        values = _by_rejection(self._propose, stream, counters)
        if self.shape < 1:
            for part in blocks(len(values), 2**16):
                values[part] *= _exp(-_exponential(stream, counters[part]) / np.float32(self.shape))
        return flush(values * np.float32(self.scale))


def is_built_in(distribution: object) -> bool:
    """Whether it is one of those above, whose value at a counter depends on no other counter."""
    if type(distribution) is _Scaled:
        return is_built_in(distribution.distribution)
    return type(distribution) in (Uniform, Normal, LogNormal, Gamma)

"""Distributions that parameters, weights and delays are drawn from when a network is built."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Float32, Int64

from vessel.errors import InputError
from vessel.exact.random import RandomStream
from vessel.validation.arguments import number

Counters: TypeAlias = range | Int64[np.ndarray, " n"]


class Distribution(ABC):
    """Values to be drawn when the network is built, from a stream named after the parameter."""

    @abstractmethod
    def draw(self, stream: RandomStream, counters: Counters) -> Float32[np.ndarray, " n"]:
        """One value for each counter."""


@dataclass(frozen=True)
class Uniform(Distribution):
    """Values spread evenly from `low` to `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        if not number(self.low, "low") <= number(self.high, "high"):
            raise InputError(f"low ({self.low}) is above high ({self.high})")

    def draw(self, stream: RandomStream, counters: Counters) -> Float32[np.ndarray, " n"]:
        """One value for each counter."""
        values = stream.uniform(counters)
        values *= np.float32(self.high - self.low)
        values += np.float32(self.low)
        # Rounding could reach `high`, which as a delay may be a whole step more.
        top = np.nextafter(np.float32(self.high), np.float32(self.low))
        return np.minimum(values, top, out=values)


@dataclass(frozen=True)
class Normal(Distribution):
    """Gaussian values, clipped to lie from `low` to `high`."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        number(self.mean, "mean")
        if number(self.sd, "sd") < 0:
            raise InputError(f"sd must not be negative, but is {self.sd}")
        for name, bound in (("low", self.low), ("high", self.high)):
            if bound not in (-math.inf, math.inf):
                number(bound, name)
        if self.low > self.high:
            raise InputError(f"low ({self.low}) is above high ({self.high})")

    def draw(self, stream: RandomStream, counters: Counters) -> Float32[np.ndarray, " n"]:
        """One value for each counter."""
        values = stream.normal(counters) * np.float32(self.sd) + np.float32(self.mean)
        return np.clip(values, np.float32(self.low), np.float32(self.high))

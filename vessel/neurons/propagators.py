"""The integrals behind exact integration of a leaky membrane under a decaying current.

`a` and `b` are the step in units of the membrane's and the current's time constant. The closed
forms cancel where the two are close, so a series takes over there.
"""

import math

import jax.numpy as jnp

from vessel.exact.elementary import polynomial
from vessel.neurons.base import Real

_TERMS = range(11)


def _branches(a: Real, b: Real) -> tuple[Real, Real, Real]:
    """Where the series applies, and a - b for each branch, harmless where the other one does."""
    close = abs(a - b) < 1
    return close, jnp.where(close, a - b, 0.0), jnp.where(close, 1.0, a - b)


def decaying(a: Real, b: Real) -> Real:
    """The voltage after one step under a current that starts at 1 and decays."""
    close, small, large = _branches(a, b)
    series = jnp.exp(-a) * polynomial(small, [1 / math.factorial(k + 1) for k in _TERMS])
    return a * jnp.where(close, series, (jnp.exp(-b) - jnp.exp(-a)) / large)


def rising(a: Real, b: Real) -> Real:
    """The voltage after one step under the current (t / tau) exp(-t / tau)."""
    close, small, large = _branches(a, b)
    series = jnp.exp(-a) * polynomial(small, [1 / (math.factorial(k) * (k + 2)) for k in _TERMS])
    closed = (jnp.exp(-b) - (jnp.exp(-b) - jnp.exp(-a)) / large) / large
    return a * b * jnp.where(close, series, closed)

"""Numerical methods for ordinary differential equations. Each gives the change over one step."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp

from vessel.exact.elementary import exprel
from vessel.neurons.base import Real

Values: TypeAlias = dict[str, Real]
Derivatives: TypeAlias = Callable[[Values, float], Values]
"""The derivatives at these values, and at this fraction of the step."""

# No step can follow faster growth than this, and the exponential of far more would overflow.
_MOST_GROWTH = 8.0


def linear_part(f: Derivatives, x: Values, fraction: float, name: str) -> Real:
    """How the derivative of a variable changes with that variable: -1 / tau for a relaxation."""

    def own(value: Real) -> Real:
        return f(x | {name: value}, fraction)[name]

    return jax.jvp(own, (x[name],), (jnp.ones_like(x[name]),))[1]


def _at_most(x: Real, limit: float) -> Real:
    return jnp.where(x > limit, limit, x)


def _scaled(slopes: Values, h: Real) -> Values:
    return {name: h * slope for name, slope in slopes.items()}


def _moved(x: Values, changes: Values) -> Values:
    return x | {name: x[name] + change for name, change in changes.items()}


def _euler(f: Derivatives, x: Values, h: Real) -> Values:
    return _scaled(f(x, 0.0), h)


def _midpoint(f: Derivatives, x: Values, h: Real) -> Values:
    return _scaled(f(_moved(x, _euler(f, x, 0.5 * h)), 0.5), h)


def _rk4(f: Derivatives, x: Values, h: Real) -> Values:
    k1 = f(x, 0.0)
    k2 = f(_moved(x, _scaled(k1, 0.5 * h)), 0.5)
    k3 = f(_moved(x, _scaled(k2, 0.5 * h)), 0.5)
    k4 = f(_moved(x, _scaled(k3, h)), 1.0)
    return _scaled({n: (k1[n] + k4[n]) + 2.0 * (k2[n] + k3[n]) for n in k1}, h / 6.0)


def _exponential_euler(f: Derivatives, x: Values, h: Real) -> Values:
    return {
        name: slope * (h * exprel(_at_most(h * linear_part(f, x, 0.0, name), _MOST_GROWTH)))
        for name, slope in f(x, 0.0).items()
    }


def _exponential_midpoint(f: Derivatives, x: Values, h: Real) -> Values:
    """Exponential Euler, with the equations linearised at the middle of the step."""
    half = _exponential_euler(f, x, 0.5 * h)
    middle, changes = _moved(x, half), {}
    for name, slope in f(middle, 0.5).items():
        # Growth is left to the plain midpoint rule: its tangent could turn an upswing downward.
        rate = _at_most(linear_part(f, middle, 0.5, name), 0.0)
        changes[name] = (slope - rate * half[name]) * (h * exprel(h * rate))
    return changes


METHODS: dict[str, Callable[[Derivatives, Values, Real], Values]] = {
    "euler": _euler,
    "midpoint": _midpoint,
    "rk4": _rk4,
    "exponential_euler": _exponential_euler,
    "exponential_midpoint": _exponential_midpoint,
}


def noise_scale(method: str, f: Derivatives, x: Values, h: Real, name: str) -> Real:
    """The standard deviation that white noise of strength 1 gives a variable in one step.

    Except for Euler's method it allows for relaxation within the step, so that the exponential
    methods give an Ornstein-Uhlenbeck process its exact variance at any step.
    """
    if method == "euler":
        return jnp.sqrt(h)
    return jnp.sqrt(h * exprel(_at_most(2.0 * h * linear_part(f, x, 0.0, name), _MOST_GROWTH)))


def compensated_sum(value: Real, error: Real, change: Real) -> tuple[Real, Real]:
    """`value + change` and its rounding error, which the next sum makes up for (Kahan's method)."""
    # An error that could move the value belongs to an older one, from before a reset or an edit.
    change = change + jnp.where(value + error == value, error, 0.0)
    total = value + change
    return total, jax.lax.stop_gradient(change - (total - value))

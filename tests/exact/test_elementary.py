import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from vessel.exact import elementary
from vessel.exact.evaluate import exactly

N = 50_000
SMALL = np.geomspace(1e-30, 1, N)
WIDE = np.geomspace(1e-37, 1e38, N)
AROUND_ZERO = np.concatenate([SMALL, -SMALL])
EXPONENTS = np.concatenate([np.linspace(-86.9, 88.2, N), AROUND_ZERO])


@pytest.mark.parametrize(
    ("function", "expected", "x", "units"),
    [
        (jnp.exp, np.exp, EXPONENTS, 2),
        (jnp.expm1, np.expm1, EXPONENTS, 3),
        (jnp.log, np.log, np.concatenate([WIDE, np.linspace(0.5, 2, N)]), 3),
        (jnp.log1p, np.log1p, np.concatenate([WIDE[:-100], -0.999 * SMALL]), 5),
        (jnp.sqrt, np.sqrt, WIDE, 1),
        (jax.lax.rsqrt, lambda x: x**-0.5, WIDE, 2),
        (jnp.tanh, np.tanh, 50 * AROUND_ZERO, 4),
        (jax.nn.sigmoid, lambda x: 1 / (1 + np.exp(-x)), np.linspace(-80, 80, N), 4),
        (jnp.sin, np.sin, np.concatenate([AROUND_ZERO, np.linspace(-100, 100, N)]), 2),
        (jnp.cos, np.cos, np.concatenate([AROUND_ZERO, np.linspace(-100, 100, N)]), 2),
        (jnp.tan, np.tan, np.concatenate([AROUND_ZERO, np.linspace(-100, 100, N)]), 4),
        (jnp.sinh, np.sinh, EXPONENTS, 3),
        (jnp.cosh, np.cosh, EXPONENTS, 2),
        (jax.lax.erf, special.erf, np.concatenate([AROUND_ZERO, np.linspace(-6, 6, N)]), 4),
        (jax.lax.erfc, special.erfc, np.concatenate([AROUND_ZERO, np.linspace(-6, 9, N)]), 8),
        (elementary.exprel, special.exprel, np.append(EXPONENTS, [0, -1e4]), 3),
        (elementary.sin_pi, lambda x: np.sin(np.pi * x), np.linspace(-0.5, 0.5, N), 4),
    ],
)
def test_a_function_is_within_a_few_units_in_the_last_place(function, expected, x, units):
    x = x.astype(np.float32)
    true = expected(x.astype(np.float64))
    error = abs(exactly(function)(x) - true) / np.spacing(abs(true).astype(np.float32))
    assert error.max() <= units


def test_the_error_of_a_power_grows_with_the_logarithm_of_its_result():
    x, y = np.random.default_rng(0).uniform([[0.01], [-8]], [[50], [8]], (2, N)).astype(np.float32)
    true = x.astype(np.float64) ** y
    error = abs(exactly(jnp.power)(x, y) / true - 1)
    assert (error <= 2.0**-22 * (1 + abs(np.log(true)))).all()


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sqrt", "tanh", "sinh", "cosh"])
def test_special_values_are_those_of_the_library(name):
    x = np.array([0, -0.0, 1, -1, -2, 200, -200, np.inf, -np.inf, np.nan], np.float32)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    np.testing.assert_allclose(exactly(getattr(jnp, name))(x), expected, rtol=3e-7)


def test_special_powers_are_those_of_the_library():
    bases = [0, 1, -1, 2, -2, 0.5, np.inf, -np.inf, np.nan]
    exponents = [0, 1, 2, 3, -1, -2, 0.5, np.inf, -np.inf, np.nan]
    x, y = (a.ravel().astype(np.float32) for a in np.meshgrid(bases, exponents))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(exactly(jnp.power)(x, y), x**y, rtol=1e-6)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_a_large_angle_loses_no_accuracy_until_floats_are_a_radian_apart(name):
    x = (np.geomspace(1, 2**24, N) * np.resize([1, -1], N)).astype(np.float32)
    function = exactly(getattr(jnp, name))
    assert abs(function(x) - getattr(np, name)(x.astype(np.float64))).max() < 1.5e-7
    assert np.isnan(function(np.array([2**24 + 2, -1e30, np.inf, np.nan], np.float32))).all()


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_the_error_functions_reach_their_limits(name):
    x = np.array([0, 20, -20, 1e30, np.inf, -np.inf, np.nan], np.float32)
    np.testing.assert_array_equal(exactly(getattr(jax.lax, name))(x), getattr(special, name)(x))


@pytest.mark.parametrize("name", ["remainder", "fmod"])
def test_a_remainder_is_exact(name):
    rng = np.random.default_rng(0)
    y = (rng.normal(size=N) * 2.0 ** rng.integers(-40, 40, N)).astype(np.float32)
    ratio = rng.uniform(-1, 1, N) * 2.0 ** rng.integers(-5, 46, N)
    x = (y * np.where(rng.random(N) < 0.5, ratio, np.rint(ratio))).astype(np.float32)
    special_values = np.meshgrid(*[[0, 3, -3, 0.1, np.inf, -np.inf, np.nan]] * 2)
    x, y = (np.append(a, b).astype(np.float32) for a, b in zip((x, y), special_values, strict=True))
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(exactly(getattr(jnp, name))(x, y), getattr(np, name)(x, y))
    assert np.isnan(exactly(getattr(jnp, name))(1e20, 3.0))


def test_the_derivatives_of_exprel_are_accurate_at_and_around_zero():
    x = np.array([0, 1e-20, -1e-6, 1e-3, 0.49, -0.51, 3, -5], np.float32)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    u, function = (nodes + 1) / 2, elementary.exprel
    for order in (1, 2):
        # exprel(x) is the integral of exp(x u) for u from 0 to 1.
        expected = np.exp(np.outer(x, u)) @ (u**order * weights / 2)
        function = jax.grad(function)
        np.testing.assert_allclose(jax.jit(jax.vmap(function))(x), expected, rtol=2e-5)

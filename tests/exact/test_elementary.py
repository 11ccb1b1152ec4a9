import jax
import jax.numpy as jnp
import numpy as np
import pytest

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


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sqrt", "tanh"])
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

import functools
from collections import namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import start
from jax import lax

import vessel
from vessel.exact.elementary import exprel
from vessel.exact.evaluate import exactly

REALS = [0, -0.0, 1, -1, 0.5, -0.5, 1.5, 2.5, -2.5, 3, 0.1, 1e-20, -1e-20, 1.2e-38, 1.3e-38, 87.5]
REALS += [-87.5, 2.0**31, -(2.0**31), 2.0**32, 1e20, 3e38, -3e38, np.inf, -np.inf, np.nan]
WHOLES = [0, 1, -1, 2, -2, 7, -7, 31, 32, 33, 2**24 + 1, 2**31 - 1, -(2**31)]


def unsigned(i):
    return lax.bitcast_convert_type(i, jnp.uint32)


# Each of these has one right answer, which plain JAX gives too.
DEFINED = {
    "add": lambda x, y, i, j: x + y,
    "sub": lambda x, y, i, j: x - y,
    "mul": lambda x, y, i, j: x * y,
    "div": lambda x, y, i, j: x / y,
    "neg": lambda x, y, i, j: -x,
    "abs": lambda x, y, i, j: abs(x),
    "square": lambda x, y, i, j: jnp.square(x),
    "floor": lambda x, y, i, j: jnp.floor(x),
    "ceil": lambda x, y, i, j: jnp.ceil(x),
    "trunc": lambda x, y, i, j: jnp.trunc(x),
    "rint": lambda x, y, i, j: jnp.rint(x),
    "round_away": lambda x, y, i, j: lax.round(x),
    "sign": lambda x, y, i, j: jnp.sign(x),
    "maximum": lambda x, y, i, j: jnp.maximum(x, y),
    "minimum": lambda x, y, i, j: jnp.minimum(x, y),
    "clamp": lambda x, y, i, j: lax.clamp(-1.0, x, 2.0),
    "relu": lambda x, y, i, j: jax.nn.relu(x),
    "is_finite": lambda x, y, i, j: jnp.isfinite(x),
    "ordered": lambda x, y, i, j: (x < y) ^ (y >= 1) ^ (x > 2) ^ (y <= -x),
    "equal": lambda x, y, i, j: (x == y) | ~(x != 1) & (y > 0),
    "where": lambda x, y, i, j: jnp.where(i > j, x, y),
    "cond": lambda x, y, i, j: lax.cond(i > 0, lambda: x, lambda: -y),
    "switch": lambda x, y, i, j: lax.switch(i, [lambda: x, lambda: y, lambda: -x]),
    "to_int": lambda x, y, i, j: x.astype(jnp.int32),
    "to_unsigned": lambda x, y, i, j: x.astype(jnp.uint32),
    "to_bool": lambda x, y, i, j: x.astype(bool),
    "from_int": lambda x, y, i, j: i.astype(jnp.float32),
    "from_unsigned": lambda x, y, i, j: unsigned(i).astype(jnp.float32),
    "from_bool": lambda x, y, i, j: (i > j).astype(jnp.float32),
    "int_arithmetic": lambda x, y, i, j: i * j + abs(i) - (-j) + i**3,
    "int_logic": lambda x, y, i, j: (i & j) ^ (~i | 5),
    "int_extremes": lambda x, y, i, j: jnp.maximum(i, j) - jnp.minimum(i, 3) + jnp.sign(j),
    "int_div": lambda x, y, i, j: lax.div(i, j),
    "int_rem": lambda x, y, i, j: lax.rem(i, j),
    "floor_divide": lambda x, y, i, j: i // j,
    "modulo": lambda x, y, i, j: i % j,
    "unsigned_div": lambda x, y, i, j: lax.div(unsigned(i), unsigned(j)),
    "unsigned_rem": lambda x, y, i, j: lax.rem(unsigned(i), unsigned(j)),
    "unsigned_order": lambda x, y, i, j: unsigned(i) < unsigned(j),
    "shift_left": lambda x, y, i, j: lax.shift_left(i, j),
    "shift_logical": lambda x, y, i, j: lax.shift_right_logical(i, j),
    "shift_arithmetic": lambda x, y, i, j: lax.shift_right_arithmetic(i, j),
    "shift_unsigned": lambda x, y, i, j: lax.shift_right_arithmetic(unsigned(i), unsigned(j)),
    "count_ones": lambda x, y, i, j: lax.population_count(i),
}
# XLA is free to round these in its own way.
ROUNDED = {
    "product_and_sum": lambda x, y, i, j: x * y + x,
    "by_a_constant": lambda x, y, i, j: x / 3.0,
    "constants_in_a_row": lambda x, y, i, j: (x + 0.1) + 0.7,
    "factors_in_a_row": lambda x, y, i, j: (x * 0.1) * 0.7,
    "quotients_in_a_row": lambda x, y, i, j: x / y / y,
    "plus_zero": lambda x, y, i, j: x + 0.0,
    "over_a_sum_with_zero": lambda x, y, i, j: 1.0 / (x + 0.0),
    "from_zero": lambda x, y, i, j: 0.0 - x,
    "times_zero": lambda x, y, i, j: x * 0.0,
    "cube": lambda x, y, i, j: x**3,
    "inverse_square": lambda x, y, i, j: x**-2,
    "power": lambda x, y, i, j: x**y,
    "real_modulo": lambda x, y, i, j: x % y,
    "loop": lambda x, y, i, j: lax.fori_loop(0, 3, lambda _, z: z * y + x, x),
    **{
        function.__name__: lambda x, y, i, j, function=function: function(x)
        for function in (
            *(jnp.exp, jnp.exp2, jnp.expm1, jnp.log, jnp.log1p, jnp.sqrt, jnp.tanh),
            *(lax.rsqrt, jax.nn.sigmoid, jax.nn.softplus, lax.erf, lax.erfc, exprel),
            *(jnp.sin, jnp.cos, jnp.tan, jnp.sinh, jnp.cosh),
        )
    },
}
CASES = DEFINED | ROUNDED
Results = namedtuple("Results", CASES)


def as_word(value):
    """The bits of a result, with one pattern for every NaN. A state may not hold NaN itself."""
    if value.dtype == jnp.float32:
        return jnp.where(value != value, jnp.uint32(0x7FC00000), unsigned(value))
    return value.astype(jnp.uint32)


def everything(*words):
    x, y = (lax.bitcast_convert_type(word, jnp.float32) for word in words[:2])
    return Results(*(as_word(case(x, y, *words[2:])) for case in CASES.values()))


@functools.cache
def arguments():
    random = np.random.default_rng(0)
    reals = np.hstack(
        [np.reshape(np.meshgrid(REALS, REALS), (2, -1)), random.normal(0, 9, (2, 600))]
    )
    wholes = random.integers(-(2**31), 2**31, reals.shape)
    wholes[:, : len(WHOLES) ** 2] = np.reshape(np.meshgrid(WHOLES, WHOLES), (2, -1))
    return (*reals.astype(np.float32).view(np.int32), *wholes.astype(np.int32))


class Calculator(vessel.NeuronModel):
    tables: tuple
    row: float
    ports = ()

    def coefficients(self, dt):
        return self.row.astype(jnp.int32)

    def init(self, row):
        return Results(*[jnp.uint32(0)] * len(CASES))

    def advance(self, row, state, drive):
        return everything(*(table.at(row) for table in self.tables))

    def margin(self, row, state):
        return jnp.float32(-1)

    def reset(self, row, state):
        return state


def differing(first, second):
    return {
        name: [np.asarray(a)[one != other][:3].tolist() for a in (*arguments(), one, other)]
        for name, one, other in zip(CASES, first, second, strict=True)
        if not np.array_equal(one, other)
    }


@pytest.fixture(scope="module")
def in_numpy():
    return exactly(everything)(*arguments())


@pytest.fixture(scope="module")
def plain():
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(everything))(*arguments()))


def test_an_engine_gives_the_bits_that_numpy_does_for_every_primitive(engine, in_numpy):
    size = len(arguments()[0])
    model = Calculator(tuple(map(vessel.Table, arguments())), np.arange(size))
    simulation = start(vessel.Network({"all": vessel.Population(model, size)}), engine)
    simulation.step()
    assert all(isinstance(leaf, np.ndarray) for leaf in in_numpy)
    assert differing(simulation.state.neurons["all"], in_numpy) == {}


def test_an_operation_with_one_right_answer_gives_that_of_jax(in_numpy, plain):
    def without_negative_zero(results):
        return [np.where(words == 2**31, 0, words) for words in results]

    wrong = differing(without_negative_zero(in_numpy), without_negative_zero(plain))
    assert {name: wrong[name] for name in wrong.keys() & DEFINED} == {}


def test_plain_jit_does_not_give_these_bits(in_numpy, plain):
    assert {"by_a_constant", "exp"} <= differing(in_numpy, plain).keys()


def test_each_operation_is_rounded_once(in_numpy):
    x, y = (words.view(np.float32)[-600:] for words in arguments()[:2])
    assert np.array_equal(in_numpy.product_and_sum.view(np.float32)[-600:], x * y + x)
    assert np.array_equal(in_numpy.by_a_constant.view(np.float32)[-600:], x / np.float32(3))


def test_the_derivative_is_that_of_the_function():
    x = np.linspace(0.5, 2, 5, dtype=np.float32)
    function = exactly(lambda x, a: jnp.exp(a * x) / x)
    by_x, by_a = jax.grad(lambda x, a: function(x, a).sum(), (0, 1))(x, np.float32(0.3))
    np.testing.assert_allclose(by_x, np.exp(0.3 * x) * (0.3 * x - 1) / x**2, rtol=1e-5)
    np.testing.assert_allclose(by_a, np.exp(0.3 * x).sum(), rtol=1e-5)


def test_an_index_outside_a_table_gives_the_nearest_entry():
    table, index = vessel.Table(np.float32([4, 5, 6])), np.int32([-(2**31), -1, 1, 3, 2**31 - 1])
    look_up = exactly(vessel.Table.at)
    assert look_up(table, index).tolist() == [4, 4, 5, 6, 6]
    assert jax.jit(look_up)(table, index).tolist() == [4, 4, 5, 6, 6]


def test_an_array_is_never_dealt_out_among_the_elements():
    state = namedtuple("State", "v")
    with pytest.raises(vessel.InputError, match=r"v is an array of shape .3,.*is one number"):
        exactly(lambda x: state(x + jnp.arange(3.0)))(1.0)

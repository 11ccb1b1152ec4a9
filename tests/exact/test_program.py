import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from vessel import InputError, LoweringError
from vessel.exact.evaluate import exactly
from vessel.exact.program import first_operations_only, trace

X = np.float32(1)


def test_a_program_holds_each_needed_operation_once():
    def function(x, unused):
        _ = jnp.exp(unused)
        return (x * x) + (x * x)

    program = trace(function, X, X)
    assert [operation.name for operation in program.operations] == ["input", "mul", "add"]
    assert program.inputs == {0}


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (jnp.arctan, "'atan'"),
        (lambda x: lax.fori_loop(0, 10**6, lambda _, y: y * x, x), "1,000,000 turns"),
        (lambda x: lax.while_loop(lambda y: y < 9, lambda y: 2 * y, x), "'while'"),
        (lambda x: x.astype(jnp.float16), "float16"),
        (lambda x: jnp.array([1.0, 2.0])[x.astype(jnp.int32)], "neither a parameter nor a Table"),
    ],
)
def test_what_has_no_program_is_named(function, cause):
    with pytest.raises(LoweringError, match=cause):
        trace(function, X)


@pytest.mark.parametrize("length", [0, 1, 5])
def test_a_loop_of_fixed_length_is_the_same_as_its_turns_written_out(length):
    x, nodes = np.linspace(-2, 2, 9, dtype=np.float32), np.linspace(1, 3, length, dtype=np.float32)

    def looped(x):
        def turn(y, entries):
            return y * x + entries[0] - entries[1], y

        y = lax.fori_loop(0, length, lambda k, y: y * x + k.astype(jnp.float32), x)
        y, before = lax.scan(turn, y, (nodes, jnp.arange(float(length))), reverse=True)
        return lax.scan(lambda total, each: (0.5 * total + each, None), y, before)[0]

    y, before = x, []
    for k in range(length):
        y = y * x + np.float32(k)
    for k in reversed(range(length)):
        y, before = y * x + nodes[k] - np.float32(k), [y, *before]
    for each in before:
        y = np.float32(0.5) * y + each
    assert trace(looped, x).inputs == {0}
    np.testing.assert_array_equal(exactly(looped)(x), y)


def test_the_rounding_of_the_first_release_can_be_had_again():
    x, sine = np.linspace(0, 9, 1000, dtype=np.float32), jax.jit(exactly(jnp.sin))
    ours, of_xla = sine(x), jnp.sin(x)
    assert (ours != of_xla).any()
    with first_operations_only():
        np.testing.assert_array_equal(sine(x), of_xla)
    np.testing.assert_array_equal(sine(x), ours)


def test_interleaving_a_program_orders_it_by_depth_and_keeps_its_results():
    program = trace(lambda x, y: (x * x * x, y + y), X, X)
    interleaved = program.by_depth()
    assert [op.name for op in interleaved.operations] == ["input", "input", "mul", "add", "mul"]
    assert interleaved.depths == [0, 0, 1, 1, 2]
    assert (interleaved.outputs, interleaved.operations[4].arguments) == ((4, 3), (2, 0))


def test_a_key_of_jax_random_in_a_model_is_refused_with_the_remedy():
    key = jax.random.key(0)
    with pytest.raises(InputError, match=r"use drive\.random"):
        trace(lambda x: x + jax.random.normal(key), X)

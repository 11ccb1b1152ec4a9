"""What is lowered for CUDA, run on a CPU that is told to keep denormal numbers as a GPU does."""

import ctypes
import ctypes.util
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import start

import vessel
from vessel import device
from vessel.device.coupling import ordered_sums
from vessel.device.xla_hints import cpu_options
from vessel.dynamics.coupling import by_target
from vessel.exact.evaluate import exactly

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs the C library's fesetenv")
TINY = np.finfo(np.float32).tiny


def keeping_denormals(function, *arguments, lowered_for="cuda"):
    """XLA sets the flush mode when it starts a program, so the program's first act unsets it."""
    library, usual = ctypes.CDLL(ctypes.util.find_library("m")), ctypes.create_string_buffer(256)
    library.fegetenv(usual)
    leaves, structure = jax.tree.flatten(arguments)
    results = jax.tree.structure(jax.eval_shape(function, *arguments))
    exported = jax.export.export(
        jax.jit(lambda *given: jax.tree.leaves(function(*structure.unflatten(given)))),
        platforms=[lowered_for],
        disabled_checks=[jax.export.DisabledSafetyCheck.platform()],
    )(*leaves)

    def run(*given):
        failed = jax.pure_callback(lambda: np.int32(library.fesetenv(usual)), np.int32(0))
        return exported.call(*(jnp.where(failed == 0, x, jnp.zeros_like(x)) for x in given))

    options = {"xla_cpu_ftz": False, **cpu_options(one_thread=True)}
    return results.unflatten(map(np.asarray, jax.jit(run, compiler_options=options)(*leaves)))


def has_denormals(tree):
    floats = [x for x in jax.tree.leaves(tree) if x.dtype == np.float32]
    return any(((x != 0) & (abs(x) < TINY)).any() for x in floats)


@pytest.mark.parametrize(
    "operation",
    [
        lambda x, y: (x + y, x - y),
        lambda x, y: (x * y, x * y + x),
        lambda x, y: x / y,
        lambda x, y: (x < y, x == 0, jnp.floor(-x), jnp.where(y > 1, abs(x), y) * 1e30),
    ],
    ids=["sum", "product", "quotient", "operands"],
)
def test_arithmetic_at_the_ends_of_the_range_is_that_of_a_flushing_processor(operation):
    near = 1 + np.arange(-4, 5) * 2.0**-24
    powers = 2.0 ** np.array([-149, -130, -127, -126, -125, -63, -1, 0, 1, 2, 126, 127])
    sizes = np.float32([0, np.inf, *np.outer(powers, [*near, 1.3, 1.9]).ravel()])
    x, y = (each.ravel() for each in np.meshgrid(np.append(sizes, -sizes), sizes))
    expected = jax.jit(exactly(operation))(x, y)
    kept = keeping_denormals(exactly(operation), x, y, lowered_for="cpu")
    with pytest.raises(AssertionError):
        np.testing.assert_array_equal(kept, expected)
    np.testing.assert_array_equal(keeping_denormals(exactly(operation), x, y), expected)


def test_a_product_that_only_denormal_rounding_would_make_normal_is_zero():
    x, y = np.float32([1 - 2.0**-24, 1]), np.float32([TINY, TINY])
    assert (x * y).tolist() == [TINY, TINY]
    assert keeping_denormals(exactly(lambda x, y: x * y), x, y).tolist() == [0, TINY]


def test_continuous_terms_that_cancel_to_a_denormal_sum_to_zero():
    terms, order = np.float32([1.5, -1, 2]) * TINY, by_target(np.zeros(3, np.int32), 1)
    assert keeping_denormals(ordered_sums, terms, order) == 2 * TINY


def test_currents_and_traces_that_decay_to_nothing_end_as_on_the_host():
    rule = vessel.STDP(a_plus=0.1, a_minus=0.1, w_max=2.0)
    populations = {
        "in": vessel.Population(vessel.SpikeSource([0, 1], [0.0, 1.0]), 2),
        "out": vessel.Population(vessel.LIF(tau_exc=0.2), 3),
    }
    link = vessel.Synapses("in", "out", vessel.AllToAll(), weight=1.0, plasticity=rule)
    network = vessel.Network(populations, {"link": link})
    arguments = (device.prepare(network, platform="gpu"), vessel.initial_state(network))

    def run(prepared, state):
        return device.run(prepared, state, 196)[0]

    host = start(network, "host")
    host.step(196)
    assert has_denormals(keeping_denormals(run, *arguments, lowered_for="cpu"))
    jax.tree.map(np.testing.assert_array_equal, keeping_denormals(run, *arguments), host.state)

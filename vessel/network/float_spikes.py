"""The public `initial_state`, whose recent spikes are floats where a gradient is being taken."""

from typing import Any

from jax.extend.core import find_top_trace

from vessel.network import state as states
from vessel.network.network import Network
from vessel.network.state import State, with_floats


def _is_being_differentiated() -> bool:
    # JAX has no public way to ask this. A test fails if it renames these classes.
    trace = find_top_trace(())
    while type(trace).__name__ == "BatchTrace":
        trace = trace.parent_trace
    return type(trace).__name__ in ("JVPTrace", "LinearizeTrace")


def initial_state(network: Network, *, seed: Any = None, step: int = 0) -> State:
    """The state in which a simulation of a network starts.

    In a function that `jax.grad` differentiates, its recent spikes are floats. So it can start a
    `jax.lax.scan` over `device.step` with a surrogate. Elsewhere, use `Prepared.initial_state`.

    Args:
        network: The network.
        seed: The seed of the noise. Under `vmap` it may be a traced 32-bit integer. Default: the
            network's seed.
        step: The number of steps at which the clock starts. Default: 0.
    """
    state = states.initial_state(network, seed=seed, step=step)
    return with_floats(network, state, network.names) if _is_being_differentiated() else state

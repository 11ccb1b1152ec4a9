"""Two ways to keep XLA from doing work that a step doesn't need. No bit depends on either."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """The results of a call, computed once. On a CPU each of their uses would compute them anew."""
    return set_xla_metadata(jax.jit(function)(*arguments), inlineable="false")


def when(condition: Any, update: Callable[[Any, Any], Any], operand: Any, carry: Any) -> Any:
    """`update(operand, carry)` if the condition holds, and otherwise the carry at no cost.

    A `cond` may copy what it skips, and a loop of one pass or none doesn't.
    """

    def once(loop: tuple[Any, Any]) -> tuple[Any, Any]:
        # XLA would move work on a plain operand out of the loop, and so do it every time.
        tied = jax.tree.map(lambda x: jnp.where(loop[0], x, jnp.zeros_like(x)), operand)
        return jnp.bool_(False), update(tied, loop[1])

    return jax.lax.while_loop(lambda loop: loop[0], once, (condition, carry))[1]

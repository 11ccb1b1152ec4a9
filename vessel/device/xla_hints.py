"""Ways to keep XLA from doing work that a step doesn't need. No bit depends on them."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata


def cpu_options(one_thread: bool) -> dict[str, Any]:
    """Compiler options for a loop of many short operations, less any that this XLA lacks."""
    wanted: dict[str, Any] = {
        "xla_cpu_prefer_vector_width": 512,
        # This runs operations in sequence, where the default looks for ones to run side by side.
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    }
    if one_thread:
        wanted["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    return {name: value for name, value in wanted.items() if _is_known(name, value)}


def gpu_options() -> dict[str, Any]:
    """Compiler options that put loops in CUDA graphs, so that the host needn't test them."""
    name, kinds = (
        "xla_gpu_enable_command_buffer",
        "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CONDITIONAL,WHILE",
    )
    return {name: kinds} if _is_known(name, kinds) else {}


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def computed_once(function: Callable[..., Any], *arguments: Any) -> Any:
    """The results of a call, computed once. On a CPU each of their uses would compute them anew."""
    return set_xla_metadata(jax.jit(function)(*arguments), inlineable="false")


def only_if(condition: Any, update: Callable[[Any, Any], Any], operand: Any, carry: Any) -> Any:
    """`update(operand, carry)` if the condition holds, and otherwise the carry at no cost.

    A `cond` may copy what it skips, and a loop of one pass or none doesn't.
    """

    def once(loop: tuple[Any, Any]) -> tuple[Any, Any]:
        # XLA would move work on a plain operand out of the loop, and so do it every time.
        tied = jax.tree.map(lambda x: jnp.where(loop[0], x, jnp.zeros_like(x)), operand)
        return jnp.bool_(False), update(tied, loop[1])

    return jax.lax.while_loop(lambda loop: loop[0], once, (condition, carry))[1]

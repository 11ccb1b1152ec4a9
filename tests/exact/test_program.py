import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from vessel import LoweringError
from vessel.exact.program import trace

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
        (jnp.sin, "'sin'"),
        (lambda x: x % 2.0, "'rem'"),
        (lambda x: lax.while_loop(lambda y: y < 9, lambda y: 2 * y, x), "'while'"),
        (lambda x: x.astype(jnp.float16), "float16"),
        (lambda x: jnp.array([1.0, 2.0])[x.astype(jnp.int32)], "neither a parameter nor a Table"),
    ],
)
def test_what_has_no_program_is_named(function, cause):
    with pytest.raises(LoweringError, match=cause):
        trace(function, X)

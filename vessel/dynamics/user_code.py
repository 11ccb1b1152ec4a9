"""A user's model or rule with its equations as they are now, fixed for as long as it is in use.

JAX and Vessel key compiled code on a module's class, but a class's equations change with every
constant and function that they read. So the methods are traced afresh, and the module is given a
subclass that evaluates those traces. There is one subclass for each distinct set of traces, which
makes every cache that is keyed on the class a cache keyed on the equations.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from vessel.dynamics.next_state import check_initial, check_next
from vessel.dynamics.trace_key import jaxpr_digest
from vessel.errors import InputError
from vessel.exact.program import explaining_slips
from vessel.exact.random import Random
from vessel.exact.table import is_table
from vessel.inputs.base import Signal
from vessel.neurons.base import Adaptive, Drive, IntegerInput, NeuronModel
from vessel.neurons.probes import first_state
from vessel.plasticity.base import PlasticityRule, Surroundings, check_synapse
from vessel.synapses.coupling import Transfer

Module = TypeVar("Module")
# For each method and the types of its arguments: its jaxpr, and the structure of its result.
Traces = dict[tuple, tuple[Any, Any]]

_LIBRARIES = ("vessel", "builtins", "numpy", "jax", "jaxlib")
_SUBCLASSES: dict[tuple, type] = {}
_REAL, _WORD = jax.ShapeDtypeStruct((), np.float32), jax.ShapeDtypeStruct((), np.uint32)


def _has_user_code(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return False
    owner = value if callable(value) and hasattr(value, "__qualname__") else type(value)
    if str(owner.__module__).partition(".")[0] not in _LIBRARIES:
        return True
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return any(_has_user_code(getattr(value, each.name)) for each in dataclasses.fields(value))
    inner = value.values() if isinstance(value, dict) else value
    return isinstance(value, dict | tuple | list) and any(map(_has_user_code, inner))


def _with_class(module: Any, owner: type) -> Any:
    copy: Any = object.__new__(owner)
    vars(copy).update(vars(module))
    return copy


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Text:
    text: str


def _traceable(argument: Any) -> Any:
    """An argument in a form that JAX can trace, even if it is the name of an event."""
    return _Text(argument) if isinstance(argument, str) else argument


def _dtype(leaf: Any) -> np.dtype:
    dtype = np.dtype(getattr(leaf, "dtype", type(leaf)))
    return np.dtype(f"{dtype.kind}4") if dtype.itemsize == 8 else dtype


def _signature(method: str, arguments: tuple) -> tuple:
    leaves, structure = jax.tree.flatten(tuple(map(_traceable, arguments)))
    return method, structure, tuple((getattr(x, "shape", ()), _dtype(x)) for x in leaves)


def _trace(signature: tuple) -> tuple[Any, Any]:
    method, structure, types = signature

    def call(*leaves: Any) -> Any:
        module, *arguments = structure.unflatten(leaves)
        return getattr(module, method)(*(x.text if isinstance(x, _Text) else x for x in arguments))

    with jax.enable_x64(False):
        shapes = [jax.ShapeDtypeStruct(*each) for each in types]
        return jax.make_jaxpr(call, return_shape=True)(*shapes)


def _traces(module: Any, pre: Any, post: Any) -> Traces:
    """The methods that the engines call, traced for one neuron or one synapse."""
    traces: Traces = {}

    def call(method: str, *arguments: Any) -> Any:
        signature = _signature(method, (module, *arguments))
        jaxpr, result = _trace(signature)
        traces[signature] = jaxpr, jax.tree.structure(result)
        return result

    def init(*arguments: Any) -> Any:
        check_initial(module, state := call("init", *arguments))
        return state

    def update(method: str, state: Any, *arguments: Any) -> None:
        check_next(getattr(module, method), state, call(method, *arguments))

    random: Any = Random((_WORD, _WORD), (_WORD, _WORD), _WORD)  # type: ignore[arg-type]
    if isinstance(module, NeuronModel):
        dtype = np.int32 if isinstance(module, IntegerInput) else np.float32
        synaptic: Any = (jax.ShapeDtypeStruct((), dtype),) * len(module.ports)
        state = init(c := call("coefficients", _REAL))
        if not hasattr(state, "_asdict"):
            raise InputError("the model's init must return a named tuple")
        update("advance", state, c, state, Drive(synaptic, _REAL, random))  # type: ignore[arg-type]
        call("margin", c, state)
        update("reset", state, c, state)
        if isinstance(module, Adaptive):
            call("adapt", c, state, jax.ShapeDtypeStruct((), bool))
    elif isinstance(module, Signal):
        call("advance", call("coefficients", _REAL), init(), random)
    elif isinstance(module, PlasticityRule):
        check_synapse(module, synapse := init(_REAL))
        update("elapse", synapse, synapse, _REAL)
        call("delivered_weight", synapse)
        given = {"pre": pre, "post": post, "random": random}
        around = Surroundings(**{name: given[name] for name in module.rule_reads()})
        for event in module.rule_events():
            after = call("apply_event", event, around, synapse, *[_REAL] * (event == "on_step"))
            if event != "output":
                check_next(getattr(module, event, module.on_pre), synapse, after)
    elif isinstance(module, Transfer):
        call("value", pre, post if module.reads_post else None)
    return traces


def _key(traces: Traces) -> tuple:
    return tuple((call, jaxpr_digest(jaxpr), result) for call, (jaxpr, result) in traces.items())


def _subclass(one: Any, neurons: tuple, traces: Traces, key: tuple) -> type:
    owner = type(one)

    def evaluator(method: str) -> Callable[..., Any]:
        def evaluate(self: Any, *given: Any) -> Any:
            arguments = (_with_class(self, owner), *given)
            signature = _signature(method, arguments)
            if signature not in traces:
                if _key(_traces(one, *neurons)) != key:
                    raise InputError(
                        f"the code of {owner.__name__} has changed while it was in use; "
                        "start a new Simulation"
                    )
                jaxpr, result = _trace(signature)
                traces[signature] = jaxpr, jax.tree.structure(result)
            jaxpr, structure = traces[signature]
            return structure.unflatten(
                jaxpr_as_fun(jaxpr)(*jax.tree.leaves([*map(_traceable, arguments)]))
            )

        evaluate.__name__ = method
        return evaluate

    methods = {method: evaluator(method) for method, _, _ in traces}
    return type(owner)(owner.__name__, (owner,), {**methods, "__module__": owner.__module__})  # type: ignore[misc]


def _one_element(module: Any) -> Any:
    def one(leaf: Any) -> Any:
        if is_table(leaf):
            return jax.tree.map(lambda values: np.zeros(2, values.dtype), leaf)
        return np.zeros((), _dtype(leaf))

    return jax.tree.map(one, module, is_leaf=is_table)


def _state_types(model: NeuronModel) -> Any:
    # A new function each time, since JAX would remember the trace of one that it has seen.
    with jax.enable_x64(False):
        return jax.eval_shape(lambda *given: first_state(*given), _one_element(model), _REAL)


def with_current_code(module: Module, models: tuple[NeuronModel, ...] = ()) -> Module:
    """A built model, signal, rule or transfer function whose equations stay as they are now.

    One that reads its neurons needs the `models` of its source and its target. A fault in
    the user's code is raised here.
    """
    if type(module) in _SUBCLASSES.values() or not _has_user_code(module):
        return module
    one = _one_element(module)
    with explaining_slips("a model's"):
        neurons = tuple(map(_state_types, models)) or (None, None)
        traces = _traces(one, *neurons)
    if (key := _key(traces)) not in _SUBCLASSES:
        _SUBCLASSES[key] = _subclass(one, neurons, traces, key)
    return _with_class(module, _SUBCLASSES[key])


def for_probing(module: Module) -> Module | None:
    """`with_current_code`, or None if that fails, for checks that are made before a run.

    No fault is lost, since whatever runs the network calls `with_current_code` again.
    """
    try:
        return with_current_code(module)
    except Exception:
        return None

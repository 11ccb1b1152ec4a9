"""Copies of a built network: with edits made safe, with more words, or with fixed equations."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import jax
import numpy as np
from jaxtyping import Float32

from vessel.dynamics.user_code import with_current_code
from vessel.errors import InputError, located
from vessel.network.precision import words_for
from vessel.synapses.weights import Weights, Wiring, in_order_of
from vessel.validation.arguments import numbers_of
from vessel.values.ids import labels_of, require_same_order
from vessel.values.parameters import as_32_bits, replaced, require_order

if TYPE_CHECKING:
    from vessel.network.network import Network

AnyNetwork = TypeVar("AnyNetwork", bound="Network")


class Parts(dict[str, Any]):
    """A network's populations, groups or inputs. An engine would not see a change in place."""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "a built network cannot be changed in place; use simulation.set or set_weights "
            "during a run, or equinox.tree_at for an edited copy"
        )

    __setitem__ = __delitem__ = __ior__ = update = setdefault = pop = popitem = clear = _refuse  # type: ignore[assignment]

    def __reduce__(self) -> tuple:
        return Parts, (dict(self),)


jax.tree_util.register_pytree_with_keys(
    Parts,
    lambda parts: (
        [(jax.tree_util.DictKey(k), parts[k]) for k in sorted(parts)],
        (*sorted(parts),),
    ),
    lambda names, values: Parts(zip(names, values, strict=True)),
    lambda parts: ([parts[name] for name in sorted(parts)], (*sorted(parts),)),
)


def _is_writeable(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray) and leaf.flags.writeable


def is_read_only(parts: Mapping[str, Any]) -> bool:
    """Whether nothing in a table of a network's parts can be changed in place."""
    return isinstance(parts, Parts) and not any(map(_is_writeable, jax.tree.leaves(parts)))


def read_only(parts: Mapping[str, Any], copy: bool = False) -> Parts:
    """The parts, in their order, with read-only views or copies of their writeable arrays."""

    def locked(leaf: Any) -> Any:
        if _is_writeable(leaf):
            leaf = leaf.copy() if copy else leaf.view()
            leaf.flags.writeable = False
        return leaf

    return Parts((name, jax.tree.map(locked, part)) for name, part in parts.items())


def wiring_of(network: "Network", group: str) -> Wiring | None:
    """What a list of a group's weights belongs to, unless several synapses share each."""
    built = network.group(group)
    ids = (network.populations[name].ids for name in (built.pre, built.post))
    return Wiring(built.rows, *ids) if built.fan_out is None and built.geometry is None else None


def weights_for(network: "Network", group: str, values: Any) -> Float32[np.ndarray, " weights"]:
    """The user's values as one weight for each of a group's, in its order."""
    count, wiring = network.group(group).n_weights, wiring_of(network, group)
    if (labels := labels_of(values)) is not None:
        require_same_order(labels, np.arange(count), "weight", "the synapses' positions")
    values = numbers_of(values if wiring is None else in_order_of(values, wiring), "weight", count)
    # A coupling with one weight may need only one sum.
    may_be_one = wiring is not None and not network.group(group).carries_spikes
    return values if values.ndim or may_be_one else np.full(count, values)


def _require_order(part: Any, population: Any) -> None:
    if any(labels_of(leaf) is not None for leaf in jax.tree.leaves(part)):
        require_order(part, population.ids)


def with_32_bit_arrays(network: AnyNetwork) -> AnyNetwork:
    """The network with whatever was edited into it as 32-bit arrays that nothing can change."""
    for name, population in network.populations.items():
        with located(f"populations.{name}"):
            _require_order(population.model, population)
    for name, stimulus in network.inputs.items():
        with located(f"inputs.{name}"):
            _require_order(stimulus, network.population(stimulus.target))
    groups = dict(network.synapses)
    for name, group in groups.items():
        if isinstance(group.weight, Weights) or labels_of(group.weight) is not None:
            with located(f"synapses.{name}"):
                groups[name] = replaced(group, weight=weights_for(network, name, group.weight))
    if any(groups[name] is not group for name, group in network.synapses.items()):
        network = replaced(network, synapses=groups)
    return with_read_only_parts(as_32_bits(network), copy=True)


def with_read_only_parts(network: AnyNetwork, copy: bool = False) -> AnyNetwork:
    """The network with parts that cannot be changed in place, copied if others may hold them."""
    tables = {key: getattr(network, key) for key in ("populations", "synapses", "inputs")}
    if all(map(is_read_only, tables.values())):
        return network
    return replaced(network, **{key: read_only(parts, copy) for key, parts in tables.items()})


def with_enough_words(network: AnyNetwork, learned: Mapping[str, Any] | None = None) -> AnyNetwork:
    """The network with more words in the sums of any population whose weights now need them."""
    held = zip(network.names, network.words, strict=True)
    words = tuple(words_for(network, name, least, learned) for name, least in held)
    return network if words == network.words else replaced(network, words=words)


def _equations(network: "Network") -> Iterator[tuple[str, str, str, tuple]]:
    """The table, the name and the field of each module with equations, and the models it reads."""
    for name in network.names:
        yield "populations", name, "model", ()
    for name in sorted(network.inputs):
        yield "inputs", name, "signal", ()
    for name, group in sorted(network.synapses.items()):
        models = tuple(network.populations[end].model for end in (group.pre, group.post))
        if not group.carries_spikes:
            yield "synapses", name, "transfer", models
        elif group.plasticity is not None:
            yield "synapses", name, "plasticity", models if group.reads else ()


def with_current_equations(network: AnyNetwork) -> AnyNetwork:
    """The network with the user's models and rules as their code is now, whatever it becomes."""
    for table, name, field, models in _equations(network):
        parts = getattr(network, table)
        with located(f"{table}.{name}"):
            module = with_current_code(given := getattr(parts[name], field), models)
        if module is not given:
            part = replaced(parts[name], **{field: module})
            network = replaced(network, **{table: type(parts)(parts | {name: part})})
    return network


def equations_key(tree: Any) -> tuple[type, ...]:
    """A static argument for `jit` that changes when the code of a network in `tree` does."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: hasattr(node, "seed_words"))
    return tuple(
        type(getattr(getattr(network, table)[name], field))
        for network in (with_current_equations(n) for n in nodes if hasattr(n, "seed_words"))
        for table, name, field, _ in _equations(network)
    )

"""Drawing a group's pairs, with the values that its synapses are given."""

from typing import TypeVar

import numpy as np

from vessel.errors import located
from vessel.exact.random import RandomStream
from vessel.neurons.population import Population
from vessel.synapses.connection_base import Connection, Pairs, checked, reaching, selected
from vessel.synapses.pair_functions import PairFunction, is_pair_function, values_of
from vessel.synapses.share import Share
from vessel.validation.arguments import numbers_of
from vessel.values.parameters import Parameter, map_parameters

Tree = TypeVar("Tree")


def _has_list(parameters: object) -> bool:
    found: list[bool] = []
    map_parameters(lambda _, values: found.append(bool(np.iterable(values))), parameters)
    return any(found)


def draw_pairs(
    connect: Connection,
    given: Tree,
    pre: Population,
    post: Population,
    stream: RandomStream,
    share: Share | None,
) -> tuple[Pairs, Tree]:
    """The pairs that this process holds, and the `given` parameters for just those.

    A function of the two neurons becomes an array. Distributions are left to be drawn.
    """
    if share is None:
        pairs = checked(connect.pairs(pre, post, stream), connect, pre, post)
    elif not _has_list(given):
        pairs = connect.pairs_onto(share.neurons(post.size), pre, post, stream)
        pairs = checked(pairs, connect, pre, post)
    else:
        # Only the whole wiring tells which entries of a list belong to this share.
        whole = checked(connect.pairs(pre, post, stream), connect, pre, post)
        kept = reaching(whole, share.neurons(post.size))

        def own(name: str, values: Parameter) -> Parameter:
            if not np.iterable(values):
                return values
            numbers_of(values, name, len(whole.pre))
            return np.asarray(values)[kept]

        pairs, given = selected(whole, kept), map_parameters(own, given)

    def evaluated(name: str, value: PairFunction) -> object:
        if not is_pair_function(value):
            return value
        with located(name):
            return values_of(value, pre, post, pairs.pre, pairs.post)

    return pairs, map_parameters(evaluated, given)

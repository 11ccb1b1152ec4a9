"""Going through the rows that fired one after another, which is the fast way on a CPU.

XLA's runtime takes longer to start an operation than a CPU takes to deliver a spike. But it
compiles a nest of loops as one native function if they hold no scatter, and if their operations
touch under 1,024 bytes in all. The loops here are written to stay within that.

Every array has a first axis for the members of a batch, of length 1 where they share it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, UInt32

from vessel.device.delivery.lanes import Lanes, Visit, rotated
from vessel.device.delivery.sparse_gpu import power_of_two

Index = Int32[Array, ""]
PackedArrivals = UInt32[Array, "members delays words"]
Offsets = Int32[Array, "members rows+1"]

_LISTED_AT_ONCE = 8
# From this mean length on, a second loop for the end of a row costs less than masking each synapse.
_LONG_ROW = 64


def _slice(array: Any, member: Any, start: Any, width: int) -> Any:
    # A start beyond an axis is clamped, so every member finds an array that all share.
    part = lax.dynamic_slice(array, (member, start), (1, width), allow_negative_indices=False)
    return lax.reshape(part, (width,))


def _item(array: Any, member: Any, at: Any) -> Any:
    return lax.reshape(_slice(array, member, at, 1), ())


def _repeat(times: int, body: Callable[[Index, Any], Any], carry: Any) -> Any:
    if times == 1:
        return body(jnp.int32(0), carry)
    return lax.while_loop(
        lambda loop: loop[0] < times, lambda loop: (loop[0] + 1, body(*loop)), (jnp.int32(0), carry)
    )[1]


def _lowest_row(bits: UInt32[Array, ""], word: Index, fired: PackedArrivals) -> Index:
    _, n_delays, n_words = fired.shape
    bit = lax.population_count(~bits & (bits - np.uint32(1))).astype(jnp.int32)
    delay = lax.div(word, np.int32(n_words))
    return ((word - delay * n_words) * 32 + bit) * n_delays + delay


def add_rows(
    fired: PackedArrivals,
    offsets: Offsets,
    target: Int32[Array, "members synapses"],
    digit: Int32[Array, "members *synapses"],
    turn: Int32[Array, " members"] | None,
    sums: Int32[Array, "members targets"],
) -> Int32[Array, "members targets"]:
    """The sums with the digits of the rows that fired added, a few synapses at a time."""
    words, n_synapses = fired.reshape(len(fired), -1), target.shape[1]
    length = n_synapses / offsets.shape[1]
    width, is_long = min(power_of_two(length / 2, 1, 4), n_synapses), length >= _LONG_ROW

    def one_member(member: Index, sums: Any) -> Any:
        shared = lax.dynamic_index_in_dim(digit, member, 0, False) if digit.ndim == 1 else None
        own_turn = None if turn is None else lax.dynamic_index_in_dim(turn, member, 0, False)

        def one_pass(width: int, stop: Index | None, loop: tuple[Index, Any]) -> tuple[Index, Any]:
            """Add `width` synapses. With a `stop`, those from there on add nothing."""
            # An unsigned index needs clamping on one side only.
            (start, sums), owner = loop, member.astype(jnp.uint32)
            first = lax.convert_element_type(start, jnp.uint32)

            def read(array: Any, lane: int) -> Any:
                if stop is None:
                    return lax.index_in_dim(_slice(array, owner, first, width), lane, 0, False)
                return _item(array, owner, lax.add(first, np.uint32(lane)))

            for lane in range(width):
                amount = read(digit, lane) if shared is None else shared
                if lane and stop is not None:
                    amount = lax.select(start + lane < stop, amount, np.int32(0))
                at = rotated(read(target, lane), own_turn, sums.shape[1])
                at = lax.convert_element_type(at, jnp.uint32)
                total = lax.reshape(lax.add(_item(sums, owner, at), amount), (1, 1))
                sums = lax.dynamic_update_slice(sums, total, (owner, at))
            return start + width, sums

        def one_word(word: Index, sums: Any) -> Any:
            def one_row(loop: tuple[Any, Any]) -> tuple[Any, Any]:
                row = _lowest_row(loop[0], word, fired)
                start, stop = _item(offsets, member, row), _item(offsets, member, row + 1)
                inner = (start, loop[1])
                if is_long:
                    whole = partial(one_pass, width, None)
                    inner = lax.while_loop(lambda at: at[0] <= stop - width, whole, inner)
                rest = partial(one_pass, 1 if is_long else width, stop)
                _, sums = lax.while_loop(lambda at: at[0] < stop, rest, inner)
                return loop[0] & (loop[0] - np.uint32(1)), sums

            bits = _item(words, member, word)
            return lax.while_loop(lambda loop: loop[0] != 0, one_row, (bits, sums))[1]

        return _repeat(words.shape[1], one_word, sums)

    return _repeat(len(sums), one_member, sums)


def in_lists(
    visit: Visit, capacity: int, fired: PackedArrivals, offsets: Offsets, constants: Any, carry: Any
) -> Any:
    """Fold `visit` over the synapses of the rows that fired, listing `capacity` at a time."""
    words = fired.reshape(len(fired), -1)

    def one_member(member: Index, carry: Any) -> Any:
        def has_more(cursor: tuple) -> Any:
            word, bits, start, stop = cursor
            return (start < stop) | (bits != 0) | (word < words.shape[1] - 1)

        def extend(loop: tuple) -> tuple:
            (word, bits, start, stop), count, listed = loop
            word, bits = lax.while_loop(
                lambda at: (start >= stop) & (at[1] == 0) & (at[0] < words.shape[1] - 1),
                lambda at: (at[0] + 1, _item(words, member, at[0] + 1)),
                (word, bits),
            )
            opens, row = (start >= stop) & (bits != 0), _lowest_row(bits, word, fired)
            start = lax.select(opens, _item(offsets, member, row), start)
            stop = lax.select(opens, _item(offsets, member, row + 1), stop)
            bits = lax.select(opens, bits & (bits - np.uint32(1)), bits)
            following = start + lax.iota(np.int32, _LISTED_AT_ONCE)
            listed = lax.dynamic_update_slice(listed, following, (count.astype(jnp.uint32),))
            taken = lax.min(stop - start, np.int32(_LISTED_AT_ONCE))
            return (word, bits, start + taken, stop), count + taken, listed

        def fill(cursor: tuple, listed: Any) -> tuple:
            return lax.while_loop(
                lambda loop: has_more(loop[0]) & (loop[1] <= capacity - _LISTED_AT_ONCE),
                extend,
                (cursor, jnp.int32(0), listed),
            )

        def one_pass(loop: tuple) -> tuple:
            cursor, count, listed = fill(*loop[:2])
            real = lax.iota(np.int32, capacity) < count
            lanes = Lanes(real, jnp.where(real, listed, 0), member)
            return cursor, listed, visit(lanes, constants, loop[2])

        # A member with no spike starts at the end, and so makes no pass.
        silent = ~lax.dynamic_index_in_dim(words, member, 0).any()
        before = jnp.where(silent, words.shape[1], jnp.int32(-1))
        cursor = (before, jnp.uint32(0), jnp.int32(0), jnp.int32(0))
        start = (cursor, jnp.zeros(capacity, jnp.int32), carry)
        return lax.while_loop(lambda loop: has_more(loop[0]), one_pass, start)[2]

    return _repeat(len(jax.tree.leaves(carry)[0]), one_member, carry)

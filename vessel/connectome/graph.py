"""The connectome: an immutable graph of neurons, chemical synapses and gap junctions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Float32, Int8, Int32, Shaped

from vessel.arrays.hashing import arrays_sha256
from vessel.connectome import attributes, events, synapse_columns
from vessel.connectome.events import ConnectomeLoaded, IdsOrAll, Perturbation, Source
from vessel.connectome.pairs import Adjacency, Column, Labels, by_fields, frozen
from vessel.connectome.signs import SignRule, Signs, sign_rule
from vessel.errors import InputError, unknown
from vessel.values.ids import Ids


@dataclass(frozen=True, eq=False, repr=False)
class Connectome:
    """Neurons with their attributes, and one entry for each chemically connected pair of them.

    Make one with `read_connectome`, `from_edges`, `from_scipy` or `from_networkx`. It never
    changes: ablating, narrowing or adding a column gives a new one that shares its arrays.
    """

    ids: Ids
    """The neurons' ids, in ascending order. Arrays of positions count along these."""
    attributes: Mapping[str, np.ndarray]
    """Every per-neuron column, by name."""
    intact: Adjacency
    """The chemical synapses before any ablation."""
    gap_junctions: Adjacency
    """The electrically coupled pairs, each listed once with the lower position as `pre`."""
    sign_rule: SignRule
    provenance: tuple[Source, ...]
    """What the wiring was read from, followed by the neuron tables."""
    loaded: ConnectomeLoaded
    reading_notes: tuple[str, ...] = ()
    log: tuple[Perturbation, ...] = ()
    """Every ablation and restoration so far, oldest first."""

    def __post_init__(self) -> None:
        if not self.intact.n_neurons == self.gap_junctions.n_neurons == len(self.ids):
            raise InputError("the synapses are numbered for another set of neurons")
        object.__setattr__(self, "attributes", attributes.complete(self.attributes, len(self.ids)))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return by_fields(self)

    def __repr__(self) -> str:
        return (
            f"Connectome({self.n_neurons:,} neurons, {self.n_pairs:,} pairs, "
            f"{self.n_contacts:,} contacts, {self.n_gap_junctions:,} gap junctions)"
        )

    @cached_property
    def _present(self) -> Bool[np.ndarray, " intact"]:
        return events.replay(self.ids, self.intact, self.log)

    @cached_property
    def pairs(self) -> Adjacency:
        """The chemical synapses that are present once the log has been replayed."""
        return self.intact.where(self._present) if self.log else self.intact

    @property
    def n_neurons(self) -> int:
        """The number of neurons, connected or not."""
        return len(self.ids)

    @property
    def n_pairs(self) -> int:
        """The number of chemically connected pairs."""
        return len(self.pairs)

    @property
    def n_contacts(self) -> int:
        """The number of chemical contacts, summed over the pairs."""
        return int(self.contacts.sum(dtype=np.int64))

    @property
    def n_gap_junctions(self) -> int:
        """The number of electrically coupled pairs."""
        return len(self.gap_junctions)

    @property
    def pre(self) -> Int32[np.ndarray, " pairs"]:
        """The position of each pair's presynaptic neuron. Pairs are sorted by it, then `post`."""
        return self.pairs.pre

    @property
    def post(self) -> Int32[np.ndarray, " pairs"]:
        """The position of each pair's postsynaptic neuron."""
        return self.pairs.post

    @property
    def contacts(self) -> Int32[np.ndarray, " pairs"]:
        """The number of anatomical contacts of each pair."""
        return self.pairs.contacts

    @cached_property
    def sign(self) -> Int8[np.ndarray, " pairs"]:
        """1 for each pair that excites, -1 for one that inhibits, 0 for one set to do neither."""
        transmitters = self.attributes["transmitter"]
        return frozen(synapse_columns.signs(self.pairs, transmitters, self.sign_rule))

    @property
    def delay(self) -> Float32[np.ndarray, " pairs"] | None:
        """Each pair's delay in ms, or None if none were given or estimated."""
        return self.synapse_column("delay") if "delay" in self.pairs.columns else None

    @property
    def plasticity(self) -> Shaped[np.ndarray, " pairs"] | None:
        """Each pair's tag: static, stp, ltp, ltd or pending. None if no tags were given."""
        return self.synapse_column("plasticity") if "plasticity" in self.pairs.columns else None

    @property
    def events(self) -> tuple[ConnectomeLoaded | Perturbation, ...]:
        """The loading, followed by the log."""
        return (self.loaded, *self.log)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was assumed or left out."""
        if "sign" in self.pairs.columns:
            return (*self.reading_notes, "Signs are as given for each synapse, not by transmitter.")
        return (*self.reading_notes, *self.sign_rule.assumptions(self.attributes["transmitter"]))

    @cached_property
    def sha256(self) -> str:
        """A digest of the graph as it now stands, whatever kind of file it came from."""
        arrays = {"ids": self.ids.values, "sign": self.sign}
        for kind, pairs in (("chemical", self.pairs), ("gap", self.gap_junctions)):
            arrays |= {f"{kind}.{part}": getattr(pairs, part) for part in ("post", "contacts")}
            arrays[f"{kind}.offsets"] = pairs.offsets
        arrays |= {
            f"gap.{name}": np.asarray(each) for name, each in self.gap_junctions.columns.items()
        }
        attached = self.pairs.columns.keys() - {"sign"}
        arrays |= {f"synapses.{name}": self.synapse_column(name) for name in attached}
        arrays |= {f"neurons.{name}": column for name, column in self.attributes.items()}
        del arrays["neurons.provenance"]
        return arrays_sha256(arrays)

    def attribute(self, name: str) -> Shaped[np.ndarray, "neurons ..."]:
        """One value for each neuron. Text that is not known is blank, and a number is NaN."""
        return self.attributes[attributes.look_up(self.attributes, name)]

    def select(self, /, **wanted: Any) -> Shaped[np.ndarray, " selected"]:
        """The ids of the neurons that have, for every attribute, the value or one of the values."""
        chosen = np.ones(self.n_neurons, bool)
        for name, value in wanted.items():
            chosen &= attributes.matches(self.attributes, name, value)
        return self.ids.values[chosen]

    def synapse_column(self, name: str) -> Shaped[np.ndarray, " pairs"]:
        """One value for each pair: `transmitter`, `provenance`, or a column that was attached."""
        if name in ("contacts", "sign"):
            return self.contacts if name == "contacts" else self.sign
        if name == "transmitter":
            return synapse_columns.transmitters(self.pairs, self.attributes["transmitter"])
        if name == "provenance":
            return synapse_columns.provenance(self.pairs, self.provenance[0].name)
        if name not in self.pairs.columns:
            derived = ("contacts", "sign", "transmitter", "provenance")
            raise unknown("synapse column", name, dict.fromkeys((*derived, *self.pairs.columns)))
        column = self.pairs.columns[name]
        return column.texts() if isinstance(column, Labels) else column

    def with_attributes(self, /, **columns: Any) -> "Connectome":
        """A connectome with these per-neuron columns added or replaced, in the order of `ids`."""
        added = {
            name: attributes.standard_attribute(name, values, self.n_neurons)
            for name, values in columns.items()
        }
        return replace(self, attributes={**self.attributes, **added})

    def with_synapse_columns(self, /, **columns: Any) -> "Connectome":
        """A connectome with these columns added or replaced, one value for each pair of `intact`.

        `delay`, `plasticity`, `sign` and `transmitter` are checked. The last two override what
        the presynaptic neuron implies, which the synapse's provenance then says.
        """
        added = {
            name: synapse_columns.standard_column(name, values, len(self.intact))
            for name, values in columns.items()
        }
        if isinstance(own := added.get("transmitter"), Labels):
            of_neurons = self.attributes["transmitter"]
            added["transmitter"] = synapse_columns.overrides(own, of_neurons, self.intact.pre)
        return self._with_columns(added)

    def _with_columns(self, added: Mapping[str, Column]) -> "Connectome":
        return replace(self, intact=replace(self.intact, columns={**self.intact.columns, **added}))

    def with_signs(self, signs: Signs) -> "Connectome":
        """A connectome whose signs all follow this rule, even those that its file gave."""
        rule = sign_rule(signs, np.unique(self.attributes["transmitter"]).tolist())
        columns = {name: column for name, column in self.intact.columns.items() if name != "sign"}
        return replace(self, sign_rule=rule, intact=replace(self.intact, columns=columns))

    def with_estimated_delays(
        self, speed: float = 300.0, shortest: float = 0.5, longest: float = 5.0
    ) -> "Connectome":
        """A connectome with delays of `shortest` ms plus distance over `speed`, in µm per ms.

        No delay exceeds `longest`. A pair that lacks a position gets the median of the others.
        """
        position = self.attributes["position"]
        delay, note = synapse_columns.estimate_delays(
            self.intact, position, speed, shortest, longest
        )
        estimated = self._with_columns({"delay": delay})
        return replace(estimated, reading_notes=(*self.reading_notes, note))

    def subcircuit(self, neurons: IdsOrAll = None, *, min_contacts: int = 1) -> "Connectome":
        """The part among these ids, or all, with the pairs that have `min_contacts` or more.

        It starts a log of its own, so a synapse that is ablated here cannot be restored there.
        """
        if not isinstance(min_contacts, Real) or not min_contacts >= 0:
            raise InputError(f"`min_contacts` must be a number from 0 up, not {min_contacts!r}")
        kept = np.full(self.n_neurons, neurons is None)
        if neurons is not None:
            kept[self.ids.index(neurons)] = True
        pairs = self.pairs.where(self.contacts >= min_contacts).among(kept)
        note = (
            f"This subcircuit keeps {pairs.n_neurons:,} of {self.n_neurons:,} neurons and "
            f"{len(pairs):,} of {len(self.intact):,} pairs."
        )
        return replace(
            self,
            ids=Ids(self.ids.values[kept]),
            attributes={name: column[kept] for name, column in self.attributes.items()},
            intact=pairs,
            gap_junctions=self.gap_junctions.among(kept),
            reading_notes=(*self.reading_notes, note),
            log=(),
        )

    def ablate(
        self, pre: IdsOrAll = None, post: IdsOrAll = None, *, paired: bool = False, reason: str = ""
    ) -> "Connectome":
        """A connectome without the synapses from any of `pre` to any of `post`.

        Either may be left out to mean every neuron, so `ablate(pre=ids)` silences neurons. With
        `paired`, the synapses are those from `pre[i]` to `post[i]`.
        """
        return self._perturb(events.SynapseAblated, pre, post, paired, reason)

    def restore(
        self, pre: IdsOrAll = None, post: IdsOrAll = None, *, paired: bool = False, reason: str = ""
    ) -> "Connectome":
        """A connectome with ablated synapses put back: these, or all. The log keeps both events."""
        return self._perturb(events.SynapseRestored, pre, post, paired, reason)

    def _perturb(
        self, kind: type[Perturbation], pre: IdsOrAll, post: IdsOrAll, paired: bool, reason: str
    ) -> "Connectome":
        find = events.listed_pairs if paired else events.pairs_between
        found = find(self.ids, self.intact, pre, post)
        found = found[self._present[found] == (kind is events.SynapseAblated)]
        if not len(found):
            state = "present" if kind is events.SynapseAblated else "ablated"
            raise InputError(f"no synapse between these neurons is {state}")
        ends = (frozen(self.ids.values[end[found]]) for end in (self.intact.pre, self.intact.post))
        return replace(self, log=(*self.log, kind(next(ends), next(ends), reason)))

    def with_log(self, log: Iterable[Perturbation]) -> "Connectome":
        """The intact connectome after these events, such as `log[:2]` or another copy's log."""
        log = tuple(log)
        if not all(isinstance(event, Perturbation) for event in log):
            raise InputError("a log holds only SynapseAblated and SynapseRestored events")
        events.replay(self.ids, self.intact, log)
        return replace(self, log=log)

"""The connectome: an immutable graph of neurons, chemical synapses and gap junctions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float32, Int8, Int32, Shaped

from vessel.arrays.display import brief
from vessel.arrays.hashing import arrays_sha256
from vessel.connectome import attributes, events, synapse_columns
from vessel.connectome.events import ConnectomeLoaded, IdsOrAll, Perturbation, Source
from vessel.connectome.pairs import (
    Adjacency,
    Column,
    Labels,
    by_fields,
    contacts_for_threshold,
    frozen,
)
from vessel.connectome.signs import SignRule, Signs, sign_rule
from vessel.errors import InputError, unknown
from vessel.text import html_summary, html_table
from vessel.values.ids import Ids


@dataclass(frozen=True, eq=False, repr=False)
class Connectome:
    """A wiring diagram: neurons with their attributes, chemical synapses and gap junctions.

    Make one with `read_connectome`, `from_edges`, `from_scipy` or `from_networkx`. There is one
    entry for each connected pair of neurons, with its number of synaptic contacts. A connectome is
    immutable: a lesion, a subcircuit or a new column gives a new one that shares its arrays.

    Example:
        >>> edges = ["A", "B"], ["B", "C"]
        >>> trio = vessel.connectome.from_edges(*edges, contacts=[5, 2])
        >>> trio.ablate(pre=["A"]).n_pairs
        1
    """

    ids: Ids
    """The neurons' ids, in ascending order. A neuron's position is its index in these."""
    attributes: Mapping[str, np.ndarray]
    """Every per-neuron column, by name."""
    intact: Adjacency
    """The chemical synapses before any ablation."""
    gap_junctions: Adjacency
    """The electrically coupled pairs, each listed once with the lower position as `pre`."""
    sign_rule: SignRule
    """Which transmitters excite and which inhibit."""
    provenance: tuple[Source, ...]
    """What the wiring was read from, followed by the neuron tables."""
    loaded: ConnectomeLoaded
    """The file's name and hash, and the numbers of neurons and pairs that were read."""
    reading_notes: tuple[str, ...] = ()
    """What was assumed or left out in reading. `notes` adds what was assumed about signs."""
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

    def _repr_html_(self) -> str:
        rows = []
        for name, column in self.attributes.items():
            if len(known := column[attributes.is_known(name, column)]):
                values = np.unique(known).tolist() if known.dtype.kind == "U" else known
                rows.append((name, f"{len(known):,}", brief(values)))
        return html_summary(
            repr(self),
            html_table(("attribute", "neurons that have it", "values"), rows),
            html_table(("notes",), [(note,) for note in self.notes]),
        )

    @cached_property
    def _present(self) -> Bool[np.ndarray, " intact"]:
        return events.present_pairs(self.ids, self.intact, self.log)

    @cached_property
    def pairs(self) -> Adjacency:
        """The current chemical synapses: the original ones with the logged ablations applied."""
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
        """The history: the `ConnectomeLoaded` event, followed by the `log`."""
        return (self.loaded, *self.log)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was assumed or left out."""
        if not len(self.intact):
            return self.reading_notes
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
        """One attribute of all neurons, in the order of `ids`. Missing values are blank or NaN.

        Args:
            name: Such as `"cell_type"`, `"transmitter"`, `"region"` or `"position"`, which has
                three coordinates in µm.
        """
        return self.attributes[attributes.look_up(self.attributes, name)]

    def select(self, /, **wanted: Any) -> Shaped[np.ndarray, " selected"]:
        """The ids of the neurons that match all of some attributes.

        Args:
            **wanted: For each attribute, a value or a list of values, as in `cell_class="sensory"`.
                A value that no neuron has is an error.
        """
        chosen = np.ones(self.n_neurons, bool)
        for name, value in wanted.items():
            chosen &= attributes.matches(self.attributes, name, value)
        return self.ids.values[chosen]

    def synapse_column(self, name: str) -> Shaped[np.ndarray, " pairs"]:
        """One property of all connected pairs, in the order of `pre` and `post`.

        Args:
            name: `"contacts"`, `"sign"`, `"transmitter"`, `"provenance"`, or a column that was read
                or added, such as `"delay"` or `"weight"`.
        """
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
        """A copy with neuron attributes added or replaced.

        Args:
            **columns: For each attribute, one value for each neuron, in the order of `ids`.
        """
        for name, values in columns.items():
            self.ids.require_order(getattr(values, "axes", [None])[0], name)
        added = {
            name: attributes.standard_attribute(name, values, self.n_neurons)
            for name, values in columns.items()
        }
        return replace(self, attributes={**self.attributes, **added})

    def with_synapse_columns(self, /, **columns: Any) -> "Connectome":
        """A copy with properties of the synapses added or replaced.

        Args:
            **columns: For each property, one value for each pair of `intact`. `delay` (in ms),
                `plasticity`, `sign` and `transmitter` are validated. The last two override what the
                presynaptic neuron implies, and the synapse's provenance then says so.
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
        """A copy in which all signs follow from the transmitters, even those that the file gave.

        Args:
            signs: `"default"` (GABA inhibits), `"shiu2024"` (GABA and glutamate inhibit), a mapping
                from transmitter to 1, -1 or 0, or the path of a table `transmitter,sign`.
        """
        rule = sign_rule(signs, np.unique(self.attributes["transmitter"]).tolist())
        columns = {name: column for name, column in self.intact.columns.items() if name != "sign"}
        return replace(self, sign_rule=rule, intact=replace(self.intact, columns=columns))

    def with_estimated_delays(
        self, speed: float = 300.0, shortest: float = 0.5, longest: float = 5.0
    ) -> "Connectome":
        """A copy with conduction delays estimated from the distances between the neurons.

        A delay is `shortest + distance / speed`, up to `longest`. A pair that lacks a position gets
        the median of the others.

        Args:
            speed: The conduction velocity in µm per ms. Default: 300.
            shortest: The delay at zero distance, in ms. Default: 0.5.
            longest: The longest delay in ms. Default: 5.
        """
        position = self.attributes["position"]
        delay, note = synapse_columns.estimate_delays(
            self.intact, position, speed, shortest, longest
        )
        estimated = self._with_columns({"delay": delay})
        return replace(estimated, reading_notes=(*self.reading_notes, note))

    def subcircuit(self, neurons: IdsOrAll = None, *, min_contacts: int = 1) -> "Connectome":
        """The subgraph of some neurons, or of the stronger connections.

        It has an empty log, so a synapse that was ablated before cannot be restored in it.

        Args:
            neurons: The ids of the neurons to keep. Default: all.
            min_contacts: Chemical pairs with fewer contacts are left out, whatever their `weight`.
                Gap junctions are not affected. Default: 1.
        """
        contacts = contacts_for_threshold(self.pairs, min_contacts)
        kept = np.full(self.n_neurons, neurons is None)
        if neurons is not None:
            kept[self.ids.index(neurons)] = True
        pairs = self.pairs.where(contacts >= min_contacts).among(kept)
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
        """A copy without some chemical synapses: a lesion. It is added to the `log`.

        `ablate(pre=ids)` removes all chemical output of some neurons. Their gap junctions remain.

        Args:
            pre: The ids of the presynaptic neurons. Default: all.
            post: The ids of the postsynaptic neurons. Default: all.
            paired: If true, only the synapses from `pre[i]` to `post[i]`. Otherwise those from any
                of `pre` to any of `post`. Default: False.
            reason: A note that is kept in the log. Default: none.
        """
        return self._perturb(events.SynapseAblated, pre, post, paired, reason)

    def restore(
        self, pre: IdsOrAll = None, post: IdsOrAll = None, *, paired: bool = False, reason: str = ""
    ) -> "Connectome":
        """A copy with ablated synapses put back. The `log` keeps both events.

        Args:
            pre: The ids of the presynaptic neurons. Default: all.
            post: The ids of the postsynaptic neurons. Default: all.
            paired: If true, only the synapses from `pre[i]` to `post[i]`. Otherwise those from any
                of `pre` to any of `post`. Default: False.
            reason: A note that is kept in the log. Default: none.
        """
        return self._perturb(events.SynapseRestored, pre, post, paired, reason)

    def _perturb(
        self, kind: type[Perturbation], pre: IdsOrAll, post: IdsOrAll, paired: bool, reason: str
    ) -> "Connectome":
        find = events.listed_pairs if paired else events.pairs_between
        found = find(self.ids, self.intact, pre, post)
        found = found[self._present[found] == (kind is events.SynapseAblated)]
        if not len(found):
            state = "present" if kind is events.SynapseAblated else "ablated"
            raise InputError(f"no synapse between these neurons is {state}; check pre and post")
        ends = (frozen(self.ids.values[end[found]]) for end in (self.intact.pre, self.intact.post))
        return replace(self, log=(*self.log, kind(next(ends), next(ends), reason)))

    def with_log(self, log: Iterable[Perturbation]) -> "Connectome":
        """The original connectome with another series of lesions applied.

        Args:
            log: `SynapseAblated` and `SynapseRestored` events, such as `connectome.log[:2]` or the
                log of another copy.
        """
        log = tuple(log)
        if not all(isinstance(event, Perturbation) for event in log):
            raise InputError("a log holds only SynapseAblated and SynapseRestored events")
        events.present_pairs(self.ids, self.intact, log)
        return replace(self, log=log)

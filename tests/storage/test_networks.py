import contextlib
import sys
from collections.abc import Callable

import equinox as eqx
import numpy as np
import pytest
from driving import Meter, start
from hypothesis import given, settings
from hypothesis import strategies as st
from witness_rig import busy_network, rewrite, unbroken

import vessel
from vessel import InputError, Network, Population, Synapses, load_network, save_network
from vessel.inputs.base import Signal
from vessel.plasticity.base import PlasticityRule
from vessel.storage.networks import fingerprints, network_arrays
from vessel.storage.serialization import TreeReader, TreeWriter


@pytest.fixture
def path(tmp_path):
    save_network(busy_network(), tmp_path / "brain.npz")
    return tmp_path / "brain.npz"


def part(about, table, name):
    return about["network"]["fields"][table]["dict"][name]["fields"]


def same(first, second):
    return bool(eqx.tree_equal(first, second))


def test_a_network_comes_back_with_its_state_and_notes(tmp_path):
    state, notes = unbroken()[1].state, {"score": 0.5, "seeds": [1, 2], "map": np.eye(3)}
    save_network(busy_network(), tmp_path / "brain", state=state, notes=notes)
    assert same(tuple(load_network(tmp_path / "brain")), (busy_network(), state, notes))


def test_every_public_model_rule_and_input_is_saved_without_being_supplied(tmp_path):
    kinds = [getattr(vessel, name) for name in vessel.__all__ if name[0].isupper()]
    needs = {"PoissonSource": [20.0]}
    models = [
        kind(*needs.get(kind.__name__, []))
        for kind in kinds
        if issubclass(kind, vessel.NeuronModel) and not kind.__abstractmethods__
    ]
    pair = {"a_plus": 0.1, "a_minus": 0.1, "w_max": 2.0}
    rules = [vessel.STDP(**pair), vessel.RewardSTDP(**pair), vessel.TsodyksMarkram()]
    network = Network(
        {type(model).__name__: Population(model, 3) for model in models}
        | {"banded": Population(vessel.ELIF(band=(4, 9)), ids=[2**64 - 1])},
        {
            str(number): Synapses("LIF", "LIF", vessel.AllToAll(), weight=1.0, plasticity=rule)
            for number, rule in enumerate(rules)
        }
        | {"none": Synapses("LIF", "ELIF", vessel.Edges([], []), weight=1.0)},
        {
            "poisson": vessel.PoissonInput("LIF", 10.0, 1.0, neurons=[1]),
            "steady": vessel.CurrentInput("LIF", 1.0, stop=3.0),
            "table": vessel.CurrentInput("LIF", [1.0, 2.0], [1.0, 5.0]),
        },
    )
    assert len(models) >= 7
    save_network(network, tmp_path / "all.npz", state=vessel.initial_state(network))
    assert same(load_network(tmp_path / "all.npz").network, network)


def descendants(kind):
    return [each for child in kind.__subclasses__() for each in (child, *descendants(child))]


def test_swapped_arguments_are_refused(tmp_path):
    network = vessel.Network({"n": vessel.Population(vessel.LIF(), 1)})
    with pytest.raises(vessel.InputError, match="a Network and then a path"):
        vessel.save_network(tmp_path / "brain.npz", network)


def test_a_file_may_name_every_part_that_vessel_builds_a_network_from():
    assert all(getattr(vessel, name) for name in vessel.__all__)
    parts = [
        each
        for kind in (vessel.NeuronModel, PlasticityRule, Signal, vessel.Table)
        for each in descendants(kind)
        if each.__module__.startswith("vessel.") and not each.__subclasses__()
        # A class that holds a user's rule is given a subclass of its own name for each trace.
        if each.__name__ != each.__base__.__name__
    ]
    assert len(parts) > 12
    for each in parts:
        assert TreeReader({}).decode({"code": each.__name__}) is each


def double(x):
    return 2 * x


class Scaled(Meter):
    scale: Callable = eqx.field(static=True, default=lambda x: x)


def test_a_model_of_ones_own_is_named_and_must_be_supplied(tmp_path):
    path, network = tmp_path / "own.npz", Network({"a": Population(Scaled(double), 2)})
    save_network(network, path)
    with pytest.raises(InputError, match=r"own\.npz: it uses Scaled from .*--model \S+:Scaled"):
        load_network(path)
    assert same(load_network(path, models=[Scaled, double]).network, network)
    save_network(Network({"a": Population(Scaled(), 2)}), path)
    with pytest.raises(InputError, match=r"Scaled\.scale: .* cannot be stored"):
        save_network(Network({"a": Population(Scaled(lambda x: -x), 2)}), path)
    assert load_network(path, models=[Scaled]).network.populations["a"].model.scale(3) == 3


@pytest.mark.parametrize("name", ["this:s", "Simulation", "load_network", "os:system"])
def test_nothing_that_a_file_names_is_imported_or_called(path, name):
    rewrite(
        path, lambda about, _: part(about, "populations", "cells")["model"].update({"class": name})
    )
    with pytest.raises(InputError, match="it uses"):
        load_network(path)
    assert "this" not in sys.modules


def test_a_pickled_array_is_refused(path):
    rewrite(path, lambda _, arrays: arrays.update(a0=np.array([print])))
    with pytest.raises(InputError, match=r"damaged.*allow_pickle"):
        load_network(path)


def test_a_field_that_was_added_later_takes_its_default_and_an_unknown_one_is_refused(path):
    def fields(about):
        return part(about, "populations", "cells")["model"]["fields"]

    rewrite(
        path, lambda about, _: [fields(about).pop(key) for key in ("tau_m", "kernel", "v_init")]
    )
    assert same(load_network(path).network, busy_network())
    rewrite(path, lambda about, _: fields(about).update(tau_new=1.0))
    with pytest.raises(InputError, match=r"'tau_new'.*newer release"):
        load_network(path)


def test_a_newer_file_is_refused_by_name(path):
    rewrite(path, lambda about, _: about.update(format_version=2))
    with pytest.raises(InputError, match=r"format_version is 2.*vessel-network up to version 1"):
        load_network(path)


@pytest.mark.parametrize(
    ("table", "name", "key", "value"),
    [
        ("synapses", "loop", "fan_in", 5),
        ("synapses", "bus", "fan_in", 1),
        ("synapses", "brake", "n_post", 36),
        ("synapses", "brake", "pre", "beat"),
        ("synapses", "loop", "sweep_steps", 0),
        ("populations", "cells", "size", 38),
        ("inputs", "noise", "port", 2),
        (None, None, "words", {"tuple": [0, 1]}),
        (None, None, "depths", {"tuple": [4, 4]}),
        (None, None, "depths", {"tuple": [17, 4]}),
        (None, None, "names", {"tuple": ["cells", "cells"]}),
    ],
)
def test_a_field_that_bounds_a_sum_or_an_index_is_checked(path, table, name, key, value):
    def edit(about, _):
        (part(about, table, name) if table else about["network"]["fields"])[key] = value

    rewrite(path, edit)
    with pytest.raises(InputError, match=r"brain\.npz"):
        load_network(path)


@pytest.mark.parametrize("change", [lambda t: t + 74, lambda t: t - 38, lambda t: t[::-1]])
def test_targets_that_are_out_of_range_or_of_order_are_refused(path, change):
    def edit(about, arrays):
        key = part(about, "synapses", "brake")["rows"]["fields"]["target"]["array"]
        arrays[key] = change(arrays[key])

    rewrite(path, edit)
    with pytest.raises(InputError, match=r"out of range|not in order"):
        load_network(path)


@pytest.mark.filterwarnings("error")
def test_a_damaged_type_of_array_is_refused_before_numpy_parses_it(path):
    rewrite(path, lambda about, _: about["network"]["fields"]["seed_words"].update(dtype="a"))
    with pytest.raises(InputError, match=r"is damaged: it holds an array of a$"):
        load_network(path)


def slots(node):
    if isinstance(node, dict | list):
        for key in list(node) if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from slots(node[key])


@settings(max_examples=60)
@given(data=st.data())
def test_any_value_in_a_file_is_refused_or_gives_a_network_that_runs(tmp_path, data):
    def edit(about, _):
        found = list(slots(about["network"]))
        node, key = found[data.draw(st.integers(0, len(found) - 1))]
        values = [None, True, -1, 0, 2**31, 0.5, "a1", "cells", [], {"tuple": []}, {"array": "a2"}]
        node[key] = data.draw(st.sampled_from(values))

    save_network(busy_network(), tmp_path / "brain.npz")
    rewrite(tmp_path / "brain.npz", edit)
    with contextlib.suppress(vessel.VesselError):
        assert start(load_network(tmp_path / "brain.npz").network, "host").run(10).duration


def test_the_wiring_and_the_rest_each_have_a_hash():
    def hashes(where, value):
        return fingerprints(network_arrays(eqx.tree_at(where, busy_network(), value)))

    wiring, config = fingerprints(network_arrays(busy_network()))
    rewired = hashes(lambda n: n.synapses["brake"].weight, np.full(111, -2, np.float32))
    retuned = hashes(lambda n: n.populations["cells"].model.bias, np.ones(37, np.float32))
    assert rewired[0] != wiring == retuned[0] and rewired[1] == config != retuned[1]


class Extended(eqx.Module):
    gain: float = eqx.field(default=0.1, metadata={"omit_if_default": True})
    source: str | None = eqx.field(default=None, static=True, metadata={"omit_if_default": True})


@pytest.mark.parametrize(
    ("module", "stored"),
    [
        (Extended(), []),
        (Extended(np.array(0.1, np.float32)), []),
        (Extended(np.full(2, 0.1, np.float32)), ["gain"]),
        (Extended(0.2, "critic"), ["gain", "source"]),
    ],
)
def test_a_later_field_is_stored_only_where_it_is_used(module, stored):
    writer = TreeWriter()
    described = writer.encode(module)
    assert list(described["fields"]) == stored
    loaded = TreeReader(writer.arrays, [Extended]).decode(described)
    assert np.allclose(loaded.gain, module.gain) and loaded.source == module.source

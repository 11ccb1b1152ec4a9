import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from driving import command

from vessel import LIF, InputError, Population
from vessel.values.ids import Ids

# Float64 rounds all three to one number.
FLY = [720575940600000001, 720575940600000002, 720575940600000003]


@pytest.mark.parametrize("values", [FLY, [1, 2**64 - 1, 2**64 - 2], [-5, 0, 7], ["AVAL", "é", "7"]])
def test_ids_keep_every_digit_and_are_found_as_numbers_or_text(values):
    ids = Ids(values)
    assert ids.values.tolist() == values
    assert ids.index(values[::-1]).tolist() == [2, 1, 0]
    assert ids.index([str(values[1])]).tolist() == [1]
    assert ids.index(ids).tolist() == [0, 1, 2]
    assert ids.find([12345]).tolist() == [-1]


def test_a_negative_id_is_not_the_unsigned_one_with_the_same_bits():
    assert Ids([2**64 - 1]).find([-1]).tolist() == [-1]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.array(FLY, float), "a float can lose digits"),
        ([1, 2.0], "a float can lose digits"),
        ([2**64], "more than 64 bits"),
        ([1, 2, 1], "the id 1 is listed twice"),
        ([[1], [2, 3]], "flat list"),
        ({1, 2}, "whole numbers or names"),
        ([True, False], "whole numbers or names"),
        ([], "size must be a whole number of at least 1"),
    ],
)
def test_ids_that_may_be_wrong_are_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Population(LIF(), ids=values)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'AVAL'"):
        Ids(["AVAL", "PVM"]).index("AVL")


def test_flywire_ids_stay_exact_from_the_files_to_the_spikes(engine, tmp_path, capsys):
    (tmp_path / "wiring.csv").write_text(
        "pre_root_id,post_root_id,syn_count,nt_type\n"
        f"{FLY[0]},{FLY[1]},1,ACH\n{FLY[1]},{FLY[2]},20,ACH\n"
    )
    (tmp_path / "experiment.toml").write_text(f"""
        duration = 0.3
        connectomes.fly.edges = "wiring.csv"
        populations.brain = {{ model = "lif", kernel = "delta", connectome = "fly" }}
        synapses.all = {{ pre = "brain", post = "brain", connectome = "fly", weight = 1.0 }}
        inputs.i = {{ kind = "current", target = "brain", neurons = [{FLY[1]}], amplitude = 1e4 }}
    """)
    status, _, errors = command(
        capsys, "run", tmp_path, "--engine", engine, "--out", tmp_path / "o"
    )
    assert status == 0, errors
    rows = pq.read_table(tmp_path / "o" / "spikes.parquet").to_pylist()
    assert [(int(row["neuron_id"]), row["t_ms"]) for row in rows] == [(FLY[1], 0.1), (FLY[2], 0.2)]


@pytest.mark.parametrize("container", [list, lambda items: np.array(items, object)])
def test_a_float_or_a_mask_among_names_is_refused_and_a_whole_number_keeps_its_digits(container):
    for wrong in (720575940620900446.0, np.nan, None, True):
        with pytest.raises(InputError, match=re.escape(f"or names, not {wrong!r}")):
            Ids(container(["AVAL", wrong]))
    assert list(Ids(container(["AVAL", 720575940620900446]))) == ["AVAL", "720575940620900446"]

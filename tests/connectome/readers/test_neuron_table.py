import numpy as np
import pytest

from vessel.connectome import read_connectome
from vessel.errors import InputError


@pytest.fixture
def join(write):
    def join(*tables, edges="pre,post,weight\n1,2,1\n2,3,1\n", **options):
        paths = [write(text, f"neurons{at}.csv") for at, text in enumerate(tables)]
        return read_connectome(write(edges), paths, **options)

    return join


def test_tables_are_joined_by_id_whatever_their_order(join):
    brain = join(
        "root_id,nt_type,score\n3,ACH,0.5\n1,GABA,\n",
        "root_id,super_class,class,sub_class,side\n2,motor,,wing,L\n1,sensory,olfactory,,center\n",
    )
    assert brain.attribute("transmitter").tolist() == ["GABA", "unknown", "acetylcholine"]
    assert brain.attribute("side").tolist() == ["midline", "left", ""]
    assert brain.attribute("sensory_label").tolist() == ["olfactory", "", ""]
    assert brain.attribute("motor_label").tolist() == ["", "wing", ""]
    assert brain.attribute("provenance").tolist() == [
        "neurons0.csv",
        "neurons1.csv",
        "neurons0.csv",
    ]
    np.testing.assert_array_equal(brain.attribute("score"), [np.nan, np.nan, 0.5])
    assert brain.sign.tolist() == [-1, 1]


def test_the_first_table_wins_and_the_clash_is_counted(join):
    brain = join("id,side\n1,left\n2,\n", "id,side\n1,right\n2,right\n")
    assert brain.attribute("side").tolist() == ["left", "right", ""]
    assert any("side differs" in note and note.endswith(": 1.") for note in brain.notes)


def test_neurons_without_edges_are_kept_unless_that_is_turned_off(join):
    table = "id,side\n0,left\n2,right\n"
    kept, dropped = join(table), join(table, keep_unconnected=False)
    assert (kept.ids.values.tolist(), kept.pre.tolist()) == ([0, 1, 2, 3], [1, 2])
    assert (dropped.ids.values.tolist(), dropped.pre.tolist()) == ([1, 2, 3], [0, 1])


def test_worm_names_match_despite_their_zeros(join):
    worm = join("id,class\nVA1,motor\nVA10,inter\n", edges="pre,post,weight\nVA01,VA10,1\n")
    assert worm.ids.values.tolist() == ["VA01", "VA10"]
    assert worm.attribute("cell_class").tolist() == ["motor", "interneuron"]


def test_codex_points_are_averaged_and_turned_into_micrometres(join):
    brain = join("root_id,position,supervoxel_id\n1,[1000 2000 0],7\n1,[ 3000 2000 500],8\n")
    np.testing.assert_array_equal(brain.attribute("position")[:2], [[2, 2, 0.25], [np.nan] * 3])


def test_a_column_of_other_long_ids_keeps_its_digits(join):
    assert join("id,twin\n1,720575940603464673\n").attribute("twin")[0] == "720575940603464673"


def test_left_and_right_homologues_become_two_neurons(join):
    larva = join("left_id,right_id,celltype\n1,2,KC\nno pair,3,PN\n")
    assert larva.attribute("side").tolist() == ["left", "right", "right"]
    assert larva.attribute("cell_type").tolist() == ["KC", "KC", "PN"]


def test_columns_can_be_named(join):
    brain = join("key,half\n2,R\n", neuron_columns={"id": "key", "side": "half"})
    assert brain.select(side="right").tolist() == [2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "id,side\n1,left\n2,left\n1,right\n",
            "line 4: the id 1 has another side than in .*line 2",
        ),
        ("id,side\n8,left\n", "none of its ids is in the edges"),
        ("key,size\n1,2\n", "no column is known to hold the ids"),
        ("1,left\n2,right\n", "has no header"),
        ("id,position\n1,[1 2]\n", "line 2.*not three numbers"),
    ],
)
def test_a_table_that_cannot_be_joined_is_refused(join, table, message):
    with pytest.raises(InputError, match=message):
        join(table)

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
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
        ("id,sign\n1,1\n2,1-\n", "neurons0.csv: a neuron's sign must be 1, -1 or 0, not '1-'"),
        ("key,size\n1,2\n", "no column is known to hold the ids"),
        ("1,left\n2,right\n", "has no header"),
        ("id,position\n1,[1 2]\n", "line 2.*not three numbers"),
    ],
)
def test_a_table_that_cannot_be_joined_is_refused(join, table, message):
    with pytest.raises(InputError, match=message):
        join(table)


@pytest.mark.parametrize(
    ("table", "options", "expected"),
    [
        ("id,nt,sign\n1,GABA,1\n2,GABA,\n", {}, [1, -1]),
        ("id,sign\n1,inhibitory\n2,mixed\n", {}, [-1, 1]),
        ("id,ei\n1,E\n2,I\n", {"neuron_columns": {"sign": "ei"}}, [1, -1]),
        ("id,sign\n1,-1\n", {"neuron_columns": {"sign": ""}}, [1, 1]),
        ("id,sign\n1,-1\n", {"edges": "pre,post,sign\n1,2,1\n2,3,-1\n"}, [1, -1]),
        ("id,Neurotransmitter(s)\n1,*GABA\n2,GABA - NEW\n", {}, [-1, -1]),
        ("1,x,GABA\n2,y,ACh\n", {"neuron_columns": {"id": "1", "transmitter": "3"}}, [-1, 1]),
        ("id,nt,nt\n1,ACh,GABA\n", {"neuron_columns": {"transmitter": "3"}}, [-1, 1]),
    ],
)
def test_a_neurons_sign_comes_before_its_transmitter_and_after_its_synapses(
    join, table, options, expected
):
    assert join(table, **options).sign.tolist() == expected


@pytest.mark.parametrize(
    "table",
    [
        "id,side\n1,L\n2,R\nTotal,2\n",
        "class,id,side\nHead,,\na,1,L\n,2,R\nNotes,,\nblue:,differs from earlier reports,\n",
        "id,side\n1,L,unsure\n2,R\n",
        ",name,side\n1,KC a,L\n2,KC b,R\n",
        "side,name,\nL,KC a,1\nR,KC b,2\n",
        ",side,\n1,L,\n2,R,\n",
        ",id,side\n2,1,L\n3,2,R\n",
        "id,side,Degree,\n,,in,out\n1,L,4,5\n2,R,6,7\n",
        "id,side,side\n1,L,R\n2,R,R\n",
    ],
)
def test_only_the_neurons_of_an_untidy_table_are_read(join, table):
    brain = join(table)
    assert (list(brain.ids), brain.attribute("side").tolist()) == ([1, 2, 3], ["left", "right", ""])


def test_a_first_row_that_names_a_neuron_of_the_edges_is_no_header(join):
    worm = join(
        "A,first\nB,second\n", edges="pre,post\nA,B\n", neuron_columns={"id": 0, "cell_type": 1}
    )
    assert worm.attribute("cell_type").tolist() == ["first", "second"]


def test_a_position_of_one_number_is_kept_as_another_attribute(join):
    worm = join("id,position\n1,0.25\n")
    assert worm.attribute("listed_position")[0] == 0.25
    assert "so no position" in worm.notes[0]


@pytest.mark.parametrize("save", [pyarrow.feather.write_feather, pyarrow.parquet.write_table])
def test_the_male_cns_release_gives_classes_positions_and_transmitters(tmp_path, save):
    tables = {
        "weights": {"body_pre": [10001, 10002], "body_post": [10002, 10001], "weight": [5, 2]},
        "annotations": {
            "bodyId": [10001, 10002],
            "superclass": ["descending_neuron", "vnc_intrinsic"],
            "class": [None, "x"],
            "type": ["DNp01", "IN01"],
            "somaSide": ["R", "M"],
            "statusLabel": pa.array(["Traced", None]).dictionary_encode(),
            "tosomaLocation": [None, [1, 2, 3]],
            "somaLocation": [[1000, 2000, 500], None],
            "roiInfo": [{"pre": 1}, None],
        },
        "transmitters": {
            "body": [10002, 10001],
            "predicted_nt": ["unclear", "gaba"],
            "consensus_nt": ["gaba", "acetylcholine"],
        },
    }
    for name, columns in tables.items():
        save(pa.table(columns), tmp_path / name)
    cns = read_connectome(
        tmp_path / "weights", [tmp_path / "annotations", tmp_path / "transmitters"]
    )
    assert (cns.contacts * cns.sign).tolist() == [5, -2]
    assert cns.attribute("cell_class").tolist() == ["descending", "interneuron"]
    assert cns.attribute("side").tolist() == ["right", "midline"]
    np.testing.assert_array_equal(cns.attribute("position"), [[8, 16, 4], [np.nan] * 3])
    assert any("'roiInfo' is not used" in note for note in cns.notes)


def test_a_list_of_three_numbers_is_a_position_whatever_its_heading(tmp_path, write):
    columns = {"id": [1, 2], "tags": [["a1", "a2", "a3"], []], "centre": [[1.5, 2, -3], []]}
    pyarrow.feather.write_feather(pa.table(columns), tmp_path / "neurons")
    brain = read_connectome(write("pre,post\n1,2\n"), tmp_path / "neurons")
    np.testing.assert_array_equal(brain.attribute("position"), [[1.5, 2, -3], [np.nan] * 3])
    assert brain.attribute("tags").tolist() == ["a1, a2, a3", ""]


ONE, TWO, EDITED = 720575941509220642, 720575941277394247, 720575941526837604


@pytest.mark.parametrize(
    ("table", "position"),
    [
        (
            "root_id,banc_888_id,super_class,cell_class,cell_type,side,region,"
            "neurotransmitter_predicted,position,root_position_nm\n"
            f'{EDITED},{ONE},central_brain_intrinsic,x,T,left,GNG,gaba,"1, 1, 1",'
            f'"4000, 8000, 45000"\n{TWO},{TWO},motor,y,U,right,GNG,,,\n',
            [4, 8, 45],
        ),
        (
            "banc_746_id,supervoxel_id,super_class,cell_type,side,region,neurotransmitter_predicted,position\n"
            f'{ONE},7,optic_lobe_intrinsic,T,left,GNG,gaba,"1000, 2000, 1000"\n',
            [4, 8, 45],
        ),
        (
            "Root ID,Top in/out region,Predicted NT type,Super Class,Soma side,Primary Cell Type\n"
            f"{ONE},GNG.SAD,GABA,ventral_nerve_cord_intrinsic,left,T\n",
            [np.nan] * 3,
        ),
    ],
)
def test_the_tables_of_banc_give_the_standard_attributes(join, table, position):
    banc = join(table, edges=f"pre,post,count,norm,total_input\n{ONE},{TWO},3,0.5,6\n")
    wanted = {"cell_class": "interneuron", "cell_type": "T", "side": "left", "region": "GNG"}
    assert (banc.n_neurons, banc.select(**wanted).tolist()) == (2, [ONE])
    assert (banc.contacts * banc.sign).tolist() == [-3]
    np.testing.assert_array_equal(banc.attribute("position")[1], position)

import random
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest

from vessel.connectome import read_connectome
from vessel.errors import InputError

A, B, C = 720575940603464673, 720575940618865113, 720575940619531375
EDGES = {(A, B): 7, (B, C): 2}
CODEX = f"""pre_root_id,post_root_id,neuropil,syn_count,nt_type
{B},{C},LH_R,2,GABA
{A},{B},AL_R,3,GLUT
{A},{B},LH_R,4,
"""
LAYOUTS = {
    "Codex": CODEX,
    "Codex without a header": CODEX.split("\n", 1)[1],
    "Shiu": "Presynaptic_ID,Postsynaptic_ID,Presynaptic_Index,Postsynaptic_Index,Connectivity,"
    f"Excitatory,Excitatory x Connectivity\n{A},{B},0,1,7,1,7\n{B},{C},1,2,2,-1,-2\n",
    "neuPrint": ",bodyId_pre,bodyId_post,roi,weight\n"
    f"0,{A},{B},EB,6\n1,{A},{B},PB,1\n2,{B},{C},EB,2",
    "plain": f"Source,Target,Weight\n{A},{B},7.0\n{B},{C},2.0\n{C},{A},0\n",
    "bare": f"{A} {B} 7\n{B} {C} 2\n",
    "a row for each contact": "pre,post\n" + f"{A},{B}\n" * 7 + f"{B},{C}\n" * 2,
    "matrix": f",{C},{A},{B}\n{A},0,0,7.0\n{B},2,0,0\n{C},0,0,0\n",
    "matrix with totals": f",{A},{B},{C},Total\n{A},0,7,0,7\n{B},0,0,2,2\n{C},0,0,0,0\n"
    "Total,0,7,2,9\n",
    "matrix with a corner and blanks": f"pre/post,{A},{B},{C}\n{A},,7,\n{B},,,2\n{C},,,\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_edges(write, edges_of, layout):
    assert edges_of(read_connectome(write(LAYOUTS[layout]))) == EDGES


@pytest.mark.parametrize("layout", ["Codex", "plain", "matrix"])
@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", ";").encode(),
        lambda text: text.upper().encode(),
        lambda text: text.replace("GABA", "gaba").replace("pre_root_id", "Pre Root ID").encode(),
        lambda text: text.replace(",", " , ").encode(),
        lambda text: text.replace("\n", "\r\n\r\n").encode(),
        lambda text: f"Table S1\n{text}".encode(),
        lambda text: f"Wiring of the brain, version 783\n\n{text}".encode(),
    ],
)
def test_the_graph_does_not_depend_on_how_the_table_was_saved(write, tmp_path, layout, save):
    (tmp_path / "saved.csv").write_bytes(save(LAYOUTS[layout]))
    expected = read_connectome(write(LAYOUTS[layout]))
    assert read_connectome(tmp_path / "saved.csv").sha256 == expected.sha256


@pytest.mark.parametrize(
    ("signs", "expected"),
    [(None, [1, -1]), ("shiu2024", [-1, -1]), ({"Glu": 0, "gaba": 1}, [0, 1])],
)
def test_signs_follow_the_rule(write, signs, expected):
    assert read_connectome(write(CODEX), signs=signs).sign.tolist() == expected


def test_signs_may_come_from_a_table(write):
    signs = write("Transmitter;Sign\nglutamate;inhibitory\n", "signs.csv")
    assert read_connectome(write(CODEX), signs=signs).sign.tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("signs", "message"),
    [
        ("shiu", "did you mean 'shiu2024'"),
        ({"glutamat": 1}, "'glutamate'"),
        ({"GABA": 2}, "not '2'"),
    ],
)
def test_a_bad_sign_rule_is_refused(write, signs, message):
    with pytest.raises(InputError, match=message):
        read_connectome(write(CODEX), signs=signs)


def test_the_signs_that_a_file_gives_are_used_and_flagged(write):
    connectome = read_connectome(write(LAYOUTS["Shiu"]))
    assert connectome.sign.tolist() == [1, -1]
    assert connectome.synapse_column("provenance")[0].endswith("sign given")
    assert connectome.with_signs("default").sign.tolist() == [1, 1]


def test_unknown_transmitters_and_monoamines_excite_and_are_counted(write):
    connectome = read_connectome(write("pre,post,weight,nt_type\n1,2,1,DA\n2,3,1,\n"))
    assert connectome.sign.tolist() == [1, 1]
    assert connectome.notes[-2].endswith("no known transmitter are taken to excite: 2.")
    assert connectome.notes[-1].endswith("1 dopamine.")


def test_a_neuron_has_one_transmitter_unless_rows_may_override_it(write):
    path = write("pre,post,weight,nt_type\n1,2,5,ACH\n1,3,2,GABA\n1,3,1,ACH\n1,4,1,\n")
    assert read_connectome(path).sign.tolist() == [1, 1, 1]
    assert any("not that of their presynaptic neuron: 1." in n for n in read_connectome(path).notes)
    overridden = read_connectome(path, transmitters="synapse")
    assert overridden.sign.tolist() == [1, -1, 1]
    assert ["overridden" in text for text in overridden.synapse_column("provenance")] == [
        False,
        True,
        False,
    ]


def test_the_feather_release_gives_the_likeliest_transmitter(tmp_path, edges_of):
    columns = {"pre_pt_root_id": [A, B], "post_pt_root_id": [B, C], "syn_count": [7, 2]}
    columns |= {f"{name}_avg": [0.1, 0.1] for name in ("glut", "oct", "ser", "da")}
    columns |= {"gaba_avg": [0.5, None], "ach_avg": [0.1, 0.6]}
    pyarrow.feather.write_feather(pa.table(columns), tmp_path / "a.feather")
    transmitters = edges_of(read_connectome(tmp_path / "a.feather"), "transmitter")
    assert transmitters == {(A, B): "GABA", (B, C): "acetylcholine"}


def test_a_neurons_region_is_that_of_most_of_its_contacts(write):
    assert read_connectome(write(CODEX)).attribute("region").tolist() == ["LH_R"] * 3


@pytest.mark.parametrize("other_side", ["", "b,a,EJ,3\n"])
def test_worm_rows_are_counted_once(write, edges_of, other_side):
    text = (
        "Neuron 1,Neuron 2,Type,Nbr\na,b,S,1\na,b,Sp,2\nb,a,R,1\nb,a,Rp,2\na,b,EJ,3\nb,NMJ,NMJ,9\n"
    )
    worm = read_connectome(write(text + other_side))
    assert edges_of(worm) == {("a", "b"): 3}
    assert (worm.n_neurons, worm.gap_junctions.contacts.tolist()) == (2, [3])


def test_delays_and_further_columns_are_averaged_over_contacts(write):
    path = write(
        "pre,post,contacts,delay,plasticity,r\n1,2,3,1,LTP,0.5\n1,2,1,5,ltp,0.1\n2,1,1,4,,1\n"
    )
    connectome = read_connectome(path, synapse_columns=["r"])
    assert connectome.delay.tolist() == [2, 4]
    assert connectome.plasticity.tolist() == ["ltp", "static"]
    np.testing.assert_allclose(connectome.synapse_column("r"), [0.4, 1])


def test_the_columns_of_any_other_table_can_be_named(write, edges_of):
    path = write("axon,size,dendrite,n\nx,0.5,y,4\n")
    named = {"pre": "axon", "post": 2, "contacts": "N"}
    assert edges_of(read_connectome(path, columns=named)) == {("x", "y"): 4}
    assert edges_of(read_connectome(path, columns=named | {"contacts": None})) == {("x", "y"): 1}


def test_a_matrix_without_labels_numbers_its_neurons(write):
    matrix = np.random.default_rng(0).integers(0, 3, (7, 7))
    connectome = read_connectome(write("\n".join(",".join(map(str, row)) for row in matrix)))
    np.testing.assert_array_equal([connectome.pre, connectome.post], np.nonzero(matrix))
    np.testing.assert_array_equal(connectome.contacts, matrix[matrix > 0])


def test_a_matrixs_headings_are_its_rows_despite_case_and_its_sums_are_no_neuron(write):
    connectome = read_connectome(write(",ava,AVB\nAVA,0,2\nAVB,1,0\nGrand Total,1,2\n"))
    assert (connectome.ids.values.tolist(), connectome.contacts.tolist()) == (
        ["AVA", "AVB"],
        [2, 1],
    )
    assert "'Grand Total' is taken to hold sums" in connectome.notes[0]
    assert "despite letter case: 1" in connectome.notes[1]


def test_a_matrix_is_found_among_captions(write, edges_of):
    text = ",,HEAD,,,,\n,,a,b,c,d,e\nHEAD,a,,4,,,\n,b,,,,,1\n,c,,,,,\n,,,,,,\nTAIL,d,2,,,,\n"
    assert edges_of(read_connectome(write(text))) == {("a", "b"): 4, ("b", "e"): 1, ("d", "a"): 2}


def test_an_archive_gives_its_total_matrix_or_the_one_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, count in (("aa", 1), ("all-all", 3), ("ad", 2)):
            archive.writestr(f"s/{name}_connectivity_matrix.csv", f",1,2\n1,0,{count}\n2,0,0\n")
    total = read_connectome(tmp_path / "a.zip")
    assert total.n_contacts == 3
    assert "all-all_connectivity_matrix.csv" in total.notes[0]
    assert read_connectome(tmp_path / "a.zip", part="ad").n_contacts == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CODEX.replace(str(C), "7.20576E+17"), "line 2, column 'post_root_id'.*lost digits"),
        (CODEX.replace(",3,", ",-3,"), "line 3, column 'syn_count'.*negative"),
        (CODEX.replace(",4,", ",,"), "line 4, column 'syn_count'.*missing"),
        (",1,2\n1,0,1\n2,-1,0\n", "line 3, column '1'.*negative"),
        (",1,2\n1,0,1\n2,,0\n", "line 3, column '1'.*missing"),
        (",1,2\n1,0,1\n1,1,0\n", "1 is listed twice"),
        ("0,1,2\n1,0,3\n2,1,0\n", "could be a matrix or an edge list"),
        ("1,2,3,4\n5,6,7,8\n", "column 3 or 4 could hold the contacts"),
        ("a,b,n\nx,y,1\n", "cannot tell which column is pre and post"),
        ("pre,post,strength\n1,2,3\n", "whether 'strength' counts contacts"),
        ("pre,post,weight,type\n1,2,3,chemical\n1,2,3,wireless\n", "line 3.*'wireless'"),
        ("pre,post,weight,sign\n1,2,3,1\n1,2,3,-1\n", "line 3.*another sign"),
        ("pre,post,weight,delay\n1,2,3,0\n", "line 2.*delay must be positive"),
        ("pre,post,weight,plasticity\n1,2,3,ltpp\n", "line 2.*did you mean 'ltp'"),
        ("pre,post,weight\n" + "1,2,2000000000\n" * 2, "over 2,147,483,647 contacts"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused_with_the_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_connectome(write(text))


def test_a_header_alone_is_an_empty_connectome(write):
    connectome = read_connectome(write(CODEX.split("\n")[0]))
    assert (connectome.n_neurons, connectome.n_pairs, len(connectome.sign)) == (0, 0, 0)


def test_damaged_text_gives_a_connectome_or_an_input_error(write):
    rng, refusals = random.Random(2), 0
    for _ in range(300):
        text = rng.choice(list(LAYOUTS.values()))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(',;"\n -.e0#') + text[at + rng.choice([0, 1, 20, 500]) :]
        try:
            connectome = read_connectome(write(text))
            assert len(connectome.sign) == connectome.n_pairs
        except InputError as error:
            assert "edges.csv" in str(error)
            refusals += 1
    assert 50 < refusals < 300


def test_a_sign_is_read_in_any_spelling_of_its_number_and_needs_its_transmitter(write):
    edges = write("pre,post,nt_type\na,b,ACH\nb,a,GABA\n")
    signs = write("transmitter;sign\nACH;-1,00E+00\nGABA;1.00\n", "signs.csv")
    assert read_connectome(edges, signs=signs).sign.tolist() == [-1, 1]
    for rows, cause in (("", "has no rows"), (",-1\n", "line 2: the transmitter is missing")):
        with pytest.raises(InputError, match=cause):
            read_connectome(edges, signs=write(f"transmitter,sign\n{rows}", "signs.csv"))


@pytest.mark.parametrize(
    ("role", "sound"),
    [
        ("neurons", "id,class,nt_type,x,y,z,size\na,motor,ACH,1,2.5,3,4\nb,inter,GABA,-1,0,7,8\n"),
        ("signs", "transmitter,sign\nACH,-1\nGABA,1\ndopamine,0\n"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_neuron_or_sign_table_is_read_or_named(write, role, sound):
    rng, edges, refusals = random.Random(3), write("pre,post\na,b\n"), 0
    for _ in range(60):
        at, added = rng.randrange(len(sound)), rng.choice([*',;"\n -.0#', "e99", ""])
        path = write(sound[:at] + added + sound[at + rng.choice([0, 1, 9, 99]) :], "other.csv")
        try:
            assert read_connectome(edges, **{role: path}).sign.tolist() in ([1], [0], [-1])
        except InputError as error:
            assert "other.csv" in str(error)
            refusals += 1
    assert 10 < refusals < 60


def test_a_position_that_a_float_cannot_hold_is_refused_with_its_line(write):
    neurons = write("id,x,y,z\na,0,0,0\nb,0,1e99,0\n", "neurons.csv")
    with pytest.raises(InputError, match="line 3: the position has a coordinate beyond"):
        read_connectome(write("pre,post\na,b\n"), neurons)

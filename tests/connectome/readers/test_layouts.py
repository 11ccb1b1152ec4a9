import gzip
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import vessel
from vessel.connectome import read_connectome, save_connectome
from vessel.errors import InputError, VesselWarning

FILES = Path(__file__).parents[1] / "files"
ABC = {("A", "B"): 3, ("B", "C"): 7, ("C", "A"): 4}
RING = {(1, 2): 3, (2, 3): 7, (3, 1): 4}
CELLS = "A,0,3,0\nB,0,0,7\nC,4,0,0\n"
ROWS = "A,B,3\nB,C,7\nC,A,4\n"
FLY = 720575940600000001


def reverse(edges):
    return {(post, pre): value for (pre, post), value in edges.items()}


def signed(connectome, pairs=None):
    """The signed strength of each chemical pair, or the strength of each of `pairs`."""
    sign = connectome.sign if pairs is None else 1
    pairs, ids = connectome.pairs if pairs is None else pairs, connectome.ids.values
    values = pairs.contacts * sign * pairs.columns.get("weight", 1)
    ends = zip(ids[pairs.pre].tolist(), ids[pairs.post].tolist(), strict=True)
    return dict(zip(ends, values.tolist(), strict=True))


def gaps(connectome):
    return signed(connectome, connectome.gap_junctions)


@pytest.mark.parametrize(
    ("name", "options", "n_neurons", "chemical", "electrical"),
    [
        (
            "matrix_pre_in_columns.csv",
            {},
            6,
            {
                ("S1", "I1"): 4,
                ("S2", "I1"): 2,
                ("S2", "I2"): 3,
                ("I1", "I2"): 1,
                ("I1", "M1"): 5,
                ("I2", "M1"): 6,
                ("M1", "BW1"): 9,
            },
            {},
        ),
        (
            "abc_edges.csv",
            {"neurons": "neurons_with_sign.csv"},
            3,
            ABC | {("B", "C"): -7, ("C", "A"): -4},
            {},
        ),
        (
            "headerless_pairs.csv",
            {"columns": {"pre": "2", "post": "1"}},
            4,
            {(2, 1): 1, (3, 2): 1, (1, 3): 1, (1, 4): 1},
            {},
        ),
        (
            "headerless_counts.csv",
            {"columns": {"pre": "1", "post": "2", "contacts": "3"}},
            4,
            RING | {(4, 1): 9},
            {},
        ),
        ("two_row_header.csv", {}, 3, ABC | {("B", "C"): -7}, {}),
        ("worm_elec_adj.csv", {}, 3, {}, {("A", "B"): 2, ("B", "C"): 5}),
        ("sparse.mtx", {}, 4, RING, {}),
        (
            "pandas_default_headings.csv",
            {},
            5,
            {(10, 11): 3, (11, 12): 7, (12, 10): 4, (13, 10): 9, (14, 11): 2},
            {},
        ),
        ("r_matrix_x_prefix.csv", {}, 8, {(101 + i, 101 + (i + 1) % 8): 3 for i in range(8)}, {}),
        ("send_joint.txt", {}, 3, {("A", "B"): 5}, {("B", "C"): 1}),
        (
            "send_joint.txt",
            {"columns": {"pre": "1", "post": "2", "contacts": "5"}},
            3,
            {("A", "B"): 5},
            {("B", "C"): 1},
        ),
        ("weight_matrix.csv", {}, 3, {("A", "B"): 1.5, ("B", "C"): -2, ("C", "A"): 0.25}, {}),
        ("graph.graphml", {}, 2, {("A", "B"): 1}, {}),
        ("fly_edges.csv", {"neurons": "completeness.csv"}, 3, {(FLY, FLY + 1): 5}, {}),
        ("numbered_edges.txt", {"neurons": "unnamed_id_and_name.csv"}, 3, RING, {}),
        ("abc_edges.csv", {"neurons": "repeated_headings.csv"}, 3, ABC | {("B", "C"): -7}, {}),
    ],
)
def test_each_shape_of_published_file_gives_its_graph(
    monkeypatch, name, options, n_neurons, chemical, electrical
):
    monkeypatch.chdir(FILES)
    connectome = read_connectome(name, **options)
    assert (connectome.n_neurons, signed(connectome), gaps(connectome)) == (
        n_neurons,
        chemical,
        electrical,
    )


@pytest.mark.parametrize(
    ("top", "is_transposed"),
    [
        (",A,B,C\n", False),
        ("pre/post,A,B,C\n", False),
        ("post\\pre,A,B,C\n", True),
        ("bodyId_post,A,B,C\n", True),
        ("Pre → / Post ↓,A,B,C\n", True),
        ("post,A,B,C\npre,,,\n", False),
        ("pre,A,B,C\npost,,,\n", True),
        (",Presynaptic neuron,,\n,A,B,C\n", True),
        (",,Post-synaptic,\n,A,B,C\n", False),
        (",Source,,\nTarget,A,B,C\n", True),
        ("Post,Pre,,\n,A,B,C\n", True),
        ("Table 2. Columns are presynaptic\n,A,B,C\n", True),
        ("# rows: post, columns: pre\n,A,B,C\n", True),
        ("Synapses from column to row\n,A,B,C\n", True),
        ("Counts from two animals were added to rows\n,A,B,C\n", False),
        ("class,sensory,sensory,motor\nname,A,B,C\n", False),
        (",A,B,C\ntype,sensory,inter,motor\n", False),
    ],
)
def test_captions_give_a_matrix_its_direction_unless_the_option_does(write, top, is_transposed):
    path = write(top + CELLS)
    assert signed(read_connectome(path)) == (reverse(ABC) if is_transposed else ABC)
    assert signed(read_connectome(path, transpose=True)) == reverse(ABC)
    assert signed(read_connectome(path, transpose=False)) == ABC


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"X1","X2","X3"\n"1",0,3,0\n"2",0,0,7\n"3",4,0,0\n', RING),
        ('"","V1","V2","V3"\n"1",0,3,0\n"2",0,0,7\n"3",4,0,0\n', RING),
        (",A.L,X2b\nA-L,0,3\n2b,1,0\n", {("A-L", "2b"): 3, ("2b", "A-L"): 1}),
        (",0,1,2\n0,0,3,0\n1,0,0,7\n2,4,0,0\n", {(0, 1): 3, (1, 2): 7, (2, 0): 4}),
        (",V1,V2\nV1,0,3\nV2,1,0\n", {("V1", "V2"): 3, ("V2", "V1"): 1}),
        ("name,type,A,B,C\nA,x,0,3,0\nB,y,0,0,7\nC,x,4,0,0\n", ABC),
        (",,Pre,,\n,,1,2,3\nPost,1,0,3,0\n,2,0,0,7\n,3,4,0,0\n", reverse(RING)),
        (",A,B,C\nA,,3,0\nB,0,,7\nC,4,0,\n", ABC),
        (",0,1,2\n0,A,B,3\n1,B,C,7\n2,C,A,4\n", ABC),
        ("0,1,2\n" + ROWS, ABC),
        ("V1,V2,V3\n" + ROWS, ABC),
        ('"pre" "post" "weight"\n"4" "A" "B" 3\n"7" "B" "C" 7\n"9" "C" "A" 4\n', ABC),
        (
            "Source,,Target,,Edge\nClass,Neuron,Class,Neuron,Weight\na,A,b,B,3\nb,B,c,C,7\nc,C,a,A,4\n",
            ABC,
        ),
        ("pre,pre,post,weight\nid,side,id,sum\nA,L,B,3\nB,R,C,7\nC,L,A,4\n", ABC),
        ("Table 1\n,,Pre\n,,A,B,C\nPost,A,0,3,0\n,B,0,0,7\n,C,4,0,0\n", reverse(ABC)),
        ('"X1" "X2" "X3"\n"1" 0 3 0\n"2" 0 0 7\n"3" 4 0 0\n', RING),
        ("pre,post,weight\nneuron,neuron,count\n" + ROWS, ABC),
        ("# a, b, c\n" * 50 + "pre,post,weight\n# d, e, f\n#C,B,9\n" + ROWS, ABC),
        ("% asym positive\n% 3 3 3\n1 2 3\n2 3 7 # checked\n3 1 4\n", RING),
        ("pre,post\n#1,#2\n#2,#1\n", {("#1", "#2"): 1, ("#2", "#1"): 1}),
        ("pre,post\nA,B\npre,post\nB,A\n", {("A", "B"): 1, ("B", "A"): 1}),
        ("pre,post,weight\n" + ROWS + "Total,,14\n", ABC),
        ("pre,post,weight\n" + ROWS + "Total,Total,14\n", ABC),
        ("pre,post,weight\nA,B,3,\nB,C,7\nC,A,4,unsure\n", ABC),
        ("A\tB\t3\nB C 7\nC\tA\t4\n", ABC),
        ("pre,post,weight,pre\nA,B,3,A\nB,C,7,B\nC,A,4,C\n", ABC),
        ("pre,post,weight,Synapse\nA,B,3,Send\nB,A,3,Receive\n", {("A", "B"): 3}),
        ("A,B,AL_R,3,GABA\nB,C,LH_R,7,betaine\nC,A,AL_R,4,ACH\n", ABC | {("A", "B"): -3}),
        (
            'pre,post\nA,"B,C"\nB,"A, C"\nA,B\n',
            {("A", "B"): 2, ("A", "C"): 1, ("B", "A"): 1, ("B", "C"): 1},
        ),
        ('pre,post\nPN,"KC, gamma"\n', {("PN", "KC, gamma"): 1}),
        ("A,B,tyramine,lgc-55\nA,C,tyramine,ser-2\n", {("A", "B"): 1, ("A", "C"): 1}),
    ],
)
def test_what_programs_and_people_add_to_a_table_is_no_neuron_and_no_synapse(write, text, expected):
    connectome = read_connectome(write(text))
    assert signed(connectome) == expected
    assert set(connectome.ids) == {neuron for pair in expected for neuron in pair}


@pytest.mark.parametrize(
    ("text", "advice", "expected"),
    [
        ("Presynaptic\n,A,B,C\n" + CELLS, "--transpose", reverse(ABC)),
        (",Pre,,\nPre,A,B,C\npre,,,\n" + CELLS, "--no-transpose", ABC),
        (",A,B\nA,0,-2\nB,3,0\n", "--weights", {("A", "B"): -2, ("B", "A"): 3}),
        ("pre,post,count\nA,B,0.5\nA,B,2\nB,A,0\n", "--weights", {("A", "B"): 2.5}),
        ("0,1,2\n10,11,3\n11,10,7\n", "--header", {(10, 11): 3, (11, 10): 7}),
        ("0,1,2\n10,11,3\n", "--no-header", {(0, 1): 2, (10, 11): 3}),
        ("AVAL,AVAR\nPVCL,PVCR\n", "--no-header", {("AVAL", "AVAR"): 1, ("PVCL", "PVCR"): 1}),
        (",0,1,2\n0,1,2,3\n1,2,3,7\n2,3,1,4\n", "--layout edges", RING),
        (",K1,K2\nP1,0,3\nP2,1,0\nP3,0,0\n", "--layout matrix", {("P1", "K2"): 3, ("P2", "K1"): 1}),
        (
            ",,Pre,\n,,K1,K2\nPost,P1,0,3\n,P2,1,0\n",
            "--layout matrix",
            {("K2", "P1"): 3, ("K1", "P2"): 1},
        ),
        ("pre,post,\n" + ROWS, "--column contacts=3", ABC),
        ("pre,post,#\n" + ROWS, "--column contacts=3", ABC),
        ("pre,post,weight,weight\nA,B,0.1,3\n", "--column contacts=4", {("A", "B"): 3}),
        ("A,B,9,3\nB,A,8,2\n", "--column contacts=4", {("A", "B"): 3, ("B", "A"): 2}),
        (
            "pre,post,type\nA,B,excitatory\nB,A,inhibitory\n",
            "--column sign=type",
            {("A", "B"): 1, ("B", "A"): -1},
        ),
        (
            "pre,post,type\nA,B,chemical\nB,C,gap\nB,A,peptide\n",
            "--where 'type=chemical,gap'",
            {("A", "B"): 1},
        ),
    ],
)
def test_a_table_that_leaves_doubt_is_refused_and_the_option_named_reads_it(
    write, inspect, text, advice, expected
):
    path = write(text)
    with pytest.raises(InputError) as refusal:
        read_connectome(path)
    assert re.sub(r"=\d| edges", "", advice) in str(refusal.value)
    inspect(path, *shlex.split(advice), "--save", path.with_suffix(".saved"))
    assert signed(read_connectome(path.with_suffix(".saved"))) == expected


@pytest.mark.parametrize("columns", [{"pre": 1, "post": 0}, {"pre": "2", "post": "1"}])
def test_naming_columns_by_position_never_costs_a_row(write, columns):
    path = write("AVAL,AVAR\nPVCL,PVCR\n")
    with pytest.raises(InputError, match="--no-header"):
        read_connectome(path, columns=columns)
    assert read_connectome(path, columns=columns, header=False).n_pairs == 2
    assert signed(read_connectome(path, columns=columns, header=True)) == {("PVCR", "PVCL"): 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pre,post,n\nA,B,3\nB,C,7\nC,A,few\n", "whether 'n' counts contacts"),
        ("pre,post,weight\nA,B,3\nB,C,1,200\nC,A,4\n", "line 3: has 4 cells"),
        ("pre,post,kind\nx,A,B,chemical\ny,B,A,chemical\n", "line 2: has 4 cells"),
        (",a,b,c,d,e,f\n0,1,2,3,4,5,6\n1,2,3,4,5,6,7\n", "cannot tell which column"),
        ("NaN,2,3\n2,3,7\n3,1,4\n4,1,9\n", "cannot tell which column"),
        ("#REF!,2,3\n5,3,7\n", "line 1.*spreadsheet's error"),
        ("A,B,Sent,2\nB,A,Receive,2\nB,C,Send,1\n", "line 1: the kind of synapse is 'Sent'"),
        ("pre,post,type\nA,B,E\n", "electrical or excitatory"),
        ("pre,post,weight,sign\nA,B,-0.5,1\n", "line 2: the weight is negative"),
    ],
)
def test_what_could_change_the_graph_is_not_passed_over(write, text, message):
    with pytest.raises(InputError, match=message):
        read_connectome(write(text))


def test_the_line_of_a_row_is_known_after_comments_and_surplus_cells(write):
    with pytest.raises(InputError, match="line 6, column 'weight'"):
        read_connectome(write("pre,post,weight\nA,B,3\n# x\nB,C,7,new\n# a, b, c\nC,A,x,\nA,C,1\n"))


@pytest.mark.parametrize("text", ["pre,post,weight\nA,B,2\nB,A,2\n", ",A,B\nA,0,2\nB,2,0\n"])
@pytest.mark.parametrize(
    ("name", "option", "is_gap"),
    [
        ("a.csv", None, False),
        ("a.csv", True, True),
        ("GapJunctions.csv", None, True),
        ("gap_junctions.csv", False, False),
        ("without_gap_junctions.csv", None, False),
        ("chem_and_elec.csv", None, False),
    ],
)
def test_the_option_or_else_the_name_says_that_edges_are_gap_junctions(
    write, text, name, option, is_gap
):
    connectome = read_connectome(write(text, name), gap_junctions=option)
    assert (connectome.n_pairs, gaps(connectome)) == ((0, {("A", "B"): 2}) if is_gap else (2, {}))


def test_a_column_of_counts_that_is_named_for_gap_junctions_holds_them(write):
    path = write("pre,post,chemical,electrical\nA,B,3,0\nB,C,1,2\n")
    assert gaps(read_connectome(path, columns={"contacts": "electrical"})) == {("B", "C"): 2}
    assert read_connectome(path, columns={"contacts": "chemical"}).n_contacts == 4


@pytest.mark.parametrize(
    ("index", "expected"), [("__index_level_0__", ABC), ("post", reverse(ABC))]
)
def test_a_matrix_in_parquet_has_its_labels_last(tmp_path, index, expected):
    table = pa.table({"A": [0, 0, 4], "B": [3, 0, 0], "C": [0, 7, 0], index: list("ABC")})
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    assert signed(read_connectome(tmp_path / "a.parquet")) == expected


def test_a_symmetric_matrix_that_is_read_as_chemical_says_so(write):
    assert "--gap-junctions" in read_connectome(write(",A,B\nA,0,2\nB,2,0\n")).notes[1]
    ring = read_connectome(write(",A,B,C\nA,0,1,0\nB,0,0,1\nC,1,0,0\n"))
    assert not any("symmetric" in note for note in ring.notes)


def test_a_sheets_name_counts_before_that_of_its_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "gap jn"
    for row in ([None, "A", "B"], ["A", 0, 2], ["B", None, 0]):
        book.active.append(row)
    book.save(tmp_path / "chemical and others.xlsx")
    assert gaps(read_connectome(tmp_path / "chemical and others.xlsx")) == {("A", "B"): 2}


def test_gap_junctions_keep_their_weights_in_the_hash_and_the_saved_file(write, tmp_path):
    one, other = (
        read_connectome(write(f"pre,post,weight\nA,B,{w}\nB,A,0.25\n"), gap_junctions=True)
        for w in (0.5, 0.75)
    )
    save_connectome(one, tmp_path / "saved")
    assert gaps(read_connectome(tmp_path / "saved")) == {("A", "B"): 0.5}
    assert one.sha256 != other.sha256


def test_weights_reach_a_simulation_with_their_signs_or_are_warned_of():
    graph = read_connectome(FILES / "weight_matrix.csv")
    groups = vessel.connectome_synapses(graph, "n", "n", weight=graph.synapse_column("weight"))
    np.testing.assert_array_equal(groups["wiring"].weight, [1.5, -2, 0.25])
    with pytest.warns(VesselWarning, match="weights are not used"):
        vessel.connectome_synapses(graph, "n", "n", weight=1.0)


def test_rows_of_one_animal_can_be_chosen(write):
    path = write("A\tB\tSend\tJSH\t2\nA\tB\tSend\tN2U\t3\n")
    assert signed(read_connectome(path, where={"4": "N2U"})) == {("A", "B"): 3}
    with pytest.raises(InputError, match="did you mean 'N2U'"):
        read_connectome(path, where={"4": "n2u"})


def test_an_experiment_file_takes_the_options(write, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0,1,2,x\n5,6,-3,x\n6,7,1,y\n"))
    options = "header = false\ntranspose = true\nweights = true\ngap_junctions = false\n"
    options += 'where = { 4 = "x" }'
    text = f'duration = 1\n[connectomes.c]\nedges = "a.gz"\n{options}\n'
    path = write(text + '[populations.n]\nmodel = "lif"\nconnectome = "c"\n', "a.toml")
    assert signed(vessel.load_experiment(path).connectomes["c"]) == {(1, 0): 2, (6, 5): -3}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("pre,post,type\nA,B,chemical\n", {"gap_junctions": True}, "gives each row's kind"),
        ("pre,post\nA,B\n", {"weights": True}, "name the column of weights"),
        ("pre,post,weight\nA,B,0.5\n", {"weights": False}, "not a whole number"),
        (",A,B,C\n" + CELLS, {"where": {"A": 0}}, "is a matrix"),
        ("pre,post\nA,B\n", {"transpose": "no"}, "must be True or False"),
        ("pre,post\nA,B\n", {"neuron_part": "cells"}, "no neuron table is an archive"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(write, text, options, message):
    with pytest.raises(InputError, match=message):
        read_connectome(write(text), **options)

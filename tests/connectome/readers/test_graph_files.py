import gzip
import io
import pickle
import random
import tarfile
import zipfile

import networkx
import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

from vessel.connectome import read_connectome
from vessel.errors import InputError

MATRIX = np.array([[0, 3, 0, 0], [0, 0, 7, 0], [4, 0, 0, 0], [0, 0, 0, 0]])
ABC = {("A", "B"): 3, ("B", "C"): 7, ("C", "A"): 4}
EDGES = b"pre,post,weight\nA,B,3\nB,C,7\nC,A,4\n"
NEURONS = b"id,transmitter\nA,ACh\nB,GABA\nC,ACh\nD,ACh\n"


def graph(kind=networkx.DiGraph):
    graph = kind()
    graph.add_nodes_from("ABCD", transmitter="ACh")
    graph.nodes["B"]["transmitter"] = "GABA"
    graph.add_weighted_edges_from((*pair, count) for pair, count in ABC.items())
    return graph


def write_archive(path, **files):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in files.items():
                archive.writestr("data/" + name.replace("_", "."), content)
        return path
    with tarfile.open(path, "w:gz" if path.suffix == ".tgz" else "w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo("./data/" + name.replace("_", "."))
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return path


WRITERS = {
    "a.mtx": lambda path: scipy.io.mmwrite(path, sparse.coo_array(MATRIX)),
    "dense.mtx": lambda path: scipy.io.mmwrite(path, MATRIX.astype(float)),
    "csr.npz": lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX), compressed=False),
    "csc.npz": lambda path: sparse.save_npz(path, sparse.csc_matrix(MATRIX)),
    "dense.npz": lambda path: np.savez(path, adjacency=MATRIX, other=np.ones(3)),
    "a.npy": lambda path: np.save(path, MATRIX),
    "a.graphml": lambda path: networkx.write_graphml(graph(), path),
    "a.gml": lambda path: networkx.write_gml(graph(), path),
    "a.tar": lambda path: write_archive(path, edges_csv=EDGES, README=b"About"),
    "a.tgz": lambda path: write_archive(path, links_txt=EDGES, README=b"About"),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("is_packed", [False, True])
def test_every_format_gives_the_same_graph(tmp_path, write, name, is_packed):
    WRITERS[name](path := tmp_path / name)
    if is_packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    neurons = write(NEURONS.decode(), "neurons.csv")
    expected = read_connectome(write(EDGES.decode()), neurons)
    assert read_connectome(path, () if name.endswith("ml") else neurons).sha256 == expected.sha256


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_gives_a_connectome_or_an_input_error(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    sound, rng, refusals = path.read_bytes(), random.Random(1), 0
    for _ in range(40):
        at = rng.randrange(min(len(sound), 2000))
        rest = rng.choice([b"", rng.randbytes(1) + sound[at + 1 :], sound[at + 3 :]])
        path.write_bytes(sound[:at] + rest)
        try:
            read_connectome(path)
        except InputError as error:
            assert name in str(error)
            refusals += 1
    assert refusals > 10


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("id\nD\nC\nB\nA\n", {("D", "C"): 3, ("C", "B"): 7, ("B", "D"): 4}),
        ("id\n3\n2\n1\n0\n", {(0, 1): 3, (1, 2): 7, (2, 0): 4}),
        ("id\n2\n", {(1, 2): 3, (2, 3): 7, (3, 1): 4}),
    ],
)
def test_a_table_with_a_row_for_each_neuron_labels_a_matrix(
    tmp_path, write, edges_of, table, expected
):
    WRITERS["a.mtx"](tmp_path / "a.mtx")
    assert edges_of(read_connectome(tmp_path / "a.mtx", write(table))) == expected


def test_a_table_in_another_order_than_the_matrix_is_refused(tmp_path, write, edges_of):
    np.save(tmp_path / "a.npy", MATRIX)
    table = write("name,row\nB,1\nA,0\nC,2\nD,3\n")
    with pytest.raises(InputError, match="--neuron-column id=row"):
        read_connectome(tmp_path / "a.npy", table)
    named = read_connectome(tmp_path / "a.npy", table, neuron_columns={"id": "row"})
    assert named.attribute("name").tolist() == list("ABCD")


def test_a_sparse_matrix_may_be_signed_and_transposed(tmp_path, edges_of):
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array([[0, -2], [0, 0]]))
    with pytest.raises(InputError, match=r"row 0, column 1: -2 is not a count.*--weights"):
        read_connectome(tmp_path / "a.npz")
    read = read_connectome(tmp_path / "a.npz", weights=True, transpose=True)
    assert (edges_of(read, "weight"), read.sign.tolist()) == ({(1, 0): 2}, [-1])


def test_an_undirected_graph_needs_to_be_told_what_its_edges_are(tmp_path, edges_of):
    networkx.write_graphml(graph(networkx.Graph), path := tmp_path / "a.graphml")
    with pytest.raises(InputError, match=r"undirected; use --gap-junctions.*--chemical"):
        read_connectome(path)
    assert read_connectome(path, gap_junctions=True).gap_junctions.contacts.tolist() == [3, 4, 7]
    back = {(post, pre): count for (pre, post), count in ABC.items()}
    assert edges_of(read_connectome(path, gap_junctions=False)) == ABC | back


def test_repeated_edges_of_a_gml_file_are_summed(write, edges_of):
    edges = "edge [ source 0 target 1 value 2 ]\n" * 2
    path = write(f'Creator "x"\ngraph\n[\ndirected 1\nnode [ id 0 ]\nnode [ id 1 ]\n{edges}]')
    with pytest.raises(InputError, match="whether 'value' counts contacts"):
        read_connectome(path)
    assert edges_of(read_connectome(path, columns={"contacts": "value"})) == {(0, 1): 4}


@pytest.mark.parametrize("suffix", [".zip", ".tgz"])
def test_a_neuron_table_may_be_in_the_archive_of_the_edges(tmp_path, suffix):
    files = {"links_txt": EDGES, "neurons_csv": NEURONS, "sides_txt": b"id,side\nA,L\n"}
    path = write_archive(tmp_path / f"a{suffix}", **files)
    assert read_connectome(path, path, part="links").sign.tolist() == [1, -1, 1]
    both = read_connectome(path, part="links", neuron_part=["neurons", "sides"])
    assert (both.sign.tolist(), both.select(side="left").tolist()) == ([1, -1, 1], ["A"])


def test_a_neuron_table_may_be_a_sheet_even_within_an_archive(tmp_path, write):
    book = openpyxl.Workbook()
    for title, transmitter in (("young", "ACh"), ("old", "GABA")):
        sheet = book.create_sheet(title)
        sheet.append(["id", "transmitter"])
        sheet.append(["B", transmitter])
    book.save(path := tmp_path / "a.xlsx")
    edges = write(EDGES.decode())
    with pytest.raises(InputError, match="name one of young, old, with --neuron-part"):
        read_connectome(edges, path)
    assert read_connectome(edges, path, neuron_part="old").sign.tolist() == [1, -1, 1]
    archive = write_archive(tmp_path / "a.zip", s1_xlsx=path.read_bytes())
    assert read_connectome(edges, archive, neuron_part="s1:old").sign.tolist() == [1, -1, 1]


def saved(save, *arguments, **arrays):
    save(stream := io.BytesIO(), *arguments, **arrays)
    return stream.getvalue()


MARKET = b"%%MatrixMarket matrix coordinate integer general\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(scipy.io.savemat, {"a": MATRIX}), "MATLAB format"),
        (pickle.dumps(MATRIX), "pickle format.*can run code"),
        (saved(np.save, MATRIX.astype(object)), "cannot be read.*allow_pickle"),
        (gzip.compress(b"X\n\0\0\0\3\0"), "R data format"),
        (b"\x89HDF\r\n\x1a\n", "HDF5 format"),
        (b'[{"pre": "A", "post": "B"}]', "JSON format"),
        (b'<?xml version="1.0"?>\n<gexf>', "GEXF format"),
        (b"*Vertices 2\n*Arcs\n1 2 3\n", "Pajek format"),
        (b"digraph G {\nA -> B\n}", "DOT format"),
        (b"\x28\xb5\x2f\xfd\0", "Zstandard format.*unpack"),
        (MARKET + b"2 3 1\n1 2 3\n", "must be square"),
        (MARKET + b"2 2 2\n1 2 3\n", "cannot be read"),
        (MARKET + b"2 2 99999999999\n1 2 3\n", "too short"),
        (MARKET + b"999999999999 999999999999 1\n1 2 3\n", "the limit is 100,000,000"),
        (MARKET + b"2 2 2\n1 2 3.5\n2 1 1\n", "3.5 is not a count"),
        (MARKET + b"2 2 1\n1 2 3,5\n", "line 3: ',' is not part of a number"),
        (MARKET + b"2 2 1\n1 2 3 5\n", "do not make 1 integer entries"),
        (
            saved(np.savez, format=b"csr", shape=[2, 2], data=[1], indices=[9], indptr=[0, 1, 1]),
            "cannot be read",
        ),
        (b'<!DOCTYPE g [<!ENTITY a "b">]><graphml></graphml>', "entities"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_or_an_unsound_file_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_connectome(tmp_path / "a.csv")


def test_a_tar_archive_that_is_cut_between_its_files_is_refused(tmp_path):
    path = write_archive(tmp_path / "a.tar", one_csv=EDGES, total_csv=EDGES)
    path.write_bytes(path.read_bytes()[:1024])
    with pytest.raises(InputError, match="truncated"):
        read_connectome(path)

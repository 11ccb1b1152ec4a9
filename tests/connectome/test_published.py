import csv
import gzip
import zipfile

import numpy as np
import pytest

from vessel.connectome import read_connectome


# The counts were taken with pandas.
@pytest.mark.parametrize(
    ("name", "n_pairs", "n_contacts", "n_neurons"),
    [
        ("worm/aconnectome_white_1986_whole.csv", 2386, 7943, None),
        ("worm/witvliet_2020_8 adult.xlsx", 2186, 7970, None),
        ("worm/herm_full_edgelist.csv", 4681, 27019, None),
        ("worm/NeuronConnectFormatted.xlsx", 2194, 6394, 279),
        ("larva/Supplementary-Data-S1.zip", 110677, 352611, 2952),
        ("flywire/mushroom_body_connections.csv.gz", 24777, 315112, 2863),
        ("flywire/mushroom_body_princeton.parquet", 49439, 570118, 5749),
        ("hemibrain/hemibrain_conn_df_both.csv", 1932, 46842, 106),
    ],
)
def test_a_published_file_gives_its_counts(published, name, n_pairs, n_contacts, n_neurons):
    connectome = read_connectome(published / name)
    assert (connectome.n_pairs, connectome.n_contacts) == (n_pairs, n_contacts)
    assert n_neurons in (None, connectome.n_neurons)
    assert (connectome.n_gap_junctions > 0) == name.startswith("worm")


def test_flywires_neuron_tables_are_joined_by_id(published):
    tables = [published / "flywire" / f"{name}.csv.gz" for name in ("neurons", "classification")]
    brain = read_connectome(published / "flywire/mushroom_body_connections.csv.gz", tables)
    with gzip.open(tables[1], "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["super_class"] == "descending"]
    expected = sorted(int(row["root_id"]) for row in rows if row["side"] == "left")
    assert brain.n_neurons == 139_255
    assert brain.select(side="left", cell_class="descending").tolist() == expected
    # Of the 19,658 that the table leaves blank, one has a transmitter in its edges.
    assert np.sum(brain.attribute("transmitter") == "unknown") == 19_657
    assert len(brain.select(sensory_label="sugar/water")) == 129


def test_the_hemibrains_ids_keep_their_33_bits(published):
    edges, neurons = (
        published / "hemibrain" / name
        for name in ("hemibrain_conn_df_both.csv", "traced-neurons.csv")
    )
    connectome = read_connectome(edges, neurons, keep_unconnected=False)
    assert connectome.n_neurons == 106
    assert connectome.ids.values.max() > 2**32
    assert 387364605 in connectome.select(cell_type="EPG")


def test_the_worms_electrical_matrix_holds_only_gap_junctions(published):
    worm = read_connectome(published / "worm/herm_elec_adj.csv")
    assert (worm.n_gap_junctions, worm.n_pairs) == (1450, 0)


def test_a_table_of_ids_under_no_heading_lists_neurons(published):
    folder = published / "flywire"
    brain = read_connectome(
        folder / "mushroom_body_connections.csv.gz", folder / "Completeness_783.csv.gz"
    )
    assert np.sum(brain.attribute("completed") == "True") == 138_639


def test_the_larvas_annotations_are_found_in_its_archive(published):
    archive = published / "larva/Supplementary-Data-S1.zip"
    with zipfile.ZipFile(archive) as files:
        name = next(n for n in files.namelist() if n.endswith("/annotations.csv"))
        rows = list(csv.DictReader(files.read(name).decode().splitlines()))
    cells = {
        row[side] for row in rows if row["celltype"] == "KC" for side in ("left_id", "right_id")
    }
    larva = read_connectome(archive, archive)
    assert set(map(str, larva.select(cell_type="KC"))) == cells - {"no pair"}

import copy
import hashlib
import pickle
import random
from types import SimpleNamespace

import numpy as np
import pytest

from vessel.connectome import Embeddings, from_edges, read_connectome, save_connectome
from vessel.connectome.container import open_container, write_container
from vessel.errors import InputError


@pytest.fixture
def saved(tmp_path, write):
    edges = write(
        "pre,post,weight,type,plasticity,delay\na,b,2,chemical,ltp,1\nb,c,3,chemical,,2\na,c,1,electrical,,1\n"
    )
    neurons = write("id,transmitter,x,y,z\na,GLUT,1,2,3\n", "neurons.csv")
    connectome = read_connectome(edges, neurons, "shiu2024").ablate("b", reason="lesion")
    save_connectome(connectome, tmp_path / "saved")
    return connectome, tmp_path / "saved"


def test_a_saved_connectome_comes_back_with_its_provenance_and_log(saved, tmp_path):
    original, path = saved
    opened = read_connectome(path, verify=True)
    for part in ("sha256", "provenance", "notes", "log", "n_gap_junctions"):
        assert getattr(opened, part) == getattr(original, part)
    assert (
        opened.provenance[0].sha256
        == hashlib.sha256((tmp_path / "edges.csv").read_bytes()).hexdigest()
    )
    assert opened.restore().plasticity.tolist() == ["ltp", "static"]
    assert (opened.sign.tolist(), read_connectome(path, signs="default").sign.tolist()) == (
        [-1],
        [1],
    )


def test_windows_reads_the_file_so_that_it_can_be_replaced(saved, monkeypatch):
    monkeypatch.setattr("vessel.connectome.container.sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("vessel.connectome.container.mmap.mmap", None)
    assert read_connectome(saved[1], verify=True).sha256 == saved[0].sha256


def test_the_synapses_are_mapped_and_outlive_a_rewrite_of_their_file(saved):
    opened = read_connectome(saved[1])
    assert not opened.intact.post.flags.owndata
    save_connectome(from_edges([], []), saved[1])
    assert opened.intact.contacts.tolist() == [2, 3]
    assert read_connectome(saved[1]).n_neurons == 0


def test_damage_is_refused_or_falls_in_the_padding(saved):
    original, path = saved
    sound, rng, refusals = path.read_bytes(), random.Random(0), 0
    for _ in range(200):
        at = rng.randrange(8, len(sound))
        path.write_bytes(sound[:at] + rng.choice([b"", bytes([sound[at] ^ 1]) + sound[at + 1 :]]))
        try:
            assert read_connectome(path).sha256 == original.sha256
        except InputError as error:
            assert str(path) in str(error)
            refusals += 1
    assert refusals > 100


def rewrite(path, version=1, **changes):
    with open_container(path, "connectome", 1) as (arrays, about, _):
        write_container(path, "connectome", version, arrays | changes, about)


def test_an_index_out_of_range_is_refused_even_with_a_right_digest(saved):
    rewrite(saved[1], **{"chemical/post": np.array([1, 3], np.int32)})
    with pytest.raises(InputError, match="neuron that does not exist"):
        read_connectome(saved[1])


def test_a_wrong_sha256_is_found_on_request(saved, monkeypatch):
    with (
        monkeypatch.context() as patch,
        open_container(saved[1], "connectome", 1) as (arrays, about, _),
    ):
        patch.setattr("vessel.connectome.container.arrays_sha256", lambda *_: "0" * 64)
        write_container(saved[1], "connectome", 1, arrays, about)
    with pytest.raises(InputError, match="does not match its SHA-256"):
        read_connectome(saved[1], verify=True)


def test_another_version_or_kind_of_file_is_named(saved):
    with pytest.raises(InputError, match="is a saved connectome, not a saved embedding"):
        Embeddings.load(saved[1])
    rewrite(saved[1], version=2)
    with pytest.raises(InputError, match="has version 2 of the connectome format"):
        read_connectome(saved[1])


def test_options_for_tables_are_not_ignored(saved, tmp_path):
    with pytest.raises(InputError, match="only `signs` can be changed"):
        read_connectome(saved[1], tmp_path / "neurons.csv")


@pytest.mark.parametrize("dtype", [b'",i4"', b'"|a4"', b'"|O8"', b"12345"])
@pytest.mark.filterwarnings("error")
def test_a_damaged_type_of_array_is_refused_before_numpy_parses_it(saved, dtype):
    saved[1].write_bytes(saved[1].read_bytes().replace(b'"<i4"', dtype, 1))
    with pytest.raises(InputError, match="is truncated or damaged"):
        read_connectome(saved[1])


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))]
)
@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_copy_has_the_graph_and_the_log_and_is_read_only(
    tmp_path, random_connectome, duplicate, is_mapped
):
    intact = random_connectome(0).with_synapse_columns(plasticity="ltp")
    lesioned = intact.ablate(pre=intact.ids[intact.pre[0]], reason="why")
    original = lesioned
    if is_mapped:
        save_connectome(lesioned, tmp_path / "saved")
        original = read_connectome(tmp_path / "saved")
    assert original.n_pairs < intact.n_pairs
    twin = duplicate(original)
    assert not np.shares_memory(twin.intact.post, original.intact.post)
    assert (twin.sha256, twin.events, twin.notes) == (
        lesioned.sha256,
        original.events,
        original.notes,
    )
    assert twin.restore().sha256 == intact.sha256
    assert not any(a.flags.writeable for a in (twin.intact.contacts, twin.attribute("position")))

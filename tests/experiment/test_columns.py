import gzip
import io

import equinox as eqx
import pyarrow.csv
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vessel
from vessel import InputError, Network, Population, load_experiment

CELLS = 'populations.a = { model = "lif", size = 30 }\n'
EXPERIMENTS = {
    "edges": CELLS + 'synapses.g = { pre = "a", post = "a", edges = "table.csv" }',
    "spikes": 'populations.a = { model = "spikes", size = 30, file = "table.csv" }',
    "currents": CELLS + 'inputs.i = { kind = "current", target = "a", file = "table.csv" }',
}
TABLES = {
    "edges": "pre,post,weight,delay\n1,20,-1.5,0.4\n0,2,2.25,1\n17,3,0.5,12.5\n",
    "spikes": "neuron,t_ms\n1,0.5\n20,2.5\n1,12\n",
    "currents": "neuron,t_ms,amplitude\n2,0.5,-1.5\n2,2.5,3\n2,12,0.25\n",
}


def expected(kind, text):
    """The network that a plain table stands for, read with nothing but `split`."""
    rows = [map(float, line.split(",")) for line in text.splitlines()[1:]]
    first, second, *rest = zip(*rows, strict=True)
    first, cells = list(map(int, first)), {"a": Population(vessel.LIF(), 30)}
    if kind == "spikes":
        return Network({"a": Population(vessel.SpikeSource(first, second), 30)})
    if kind == "currents":
        times, amplitude = zip(*sorted(zip(second, rest[0], strict=True)), strict=True)
        return Network(cells, {}, {"i": vessel.CurrentInput("a", amplitude, times, neurons=[2])})
    edges = vessel.Edges(first, list(map(int, second)))
    return Network(cells, {"g": vessel.Synapses("a", "a", edges, weight=rest[0], delay=rest[1])})


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def load(kind, content):
        (folder / "experiment.toml").write_text(EXPERIMENTS[kind])
        (folder / "table.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return load_experiment(folder).network

    return load


def as_parquet(text):
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(io.BytesIO(text.encode())), stream)
    return stream.getvalue()


SAVED = {
    "plain": str,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "typed by hand": lambda text: text.upper().replace(",", ", ").replace("\n", "\n\n"),
    "other order": lambda text: "\n".join(",".join(x.split(",")[::-1]) for x in text.splitlines()),
    "gzip": lambda text: gzip.compress(text.encode()),
    "parquet": as_parquet,
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(load, kind, form):
    assert eqx.tree_equal(load(kind, SAVED[form](TABLES[kind])), expected(kind, TABLES[kind]))


@pytest.mark.parametrize("kind", ["edges", "spikes"])
def test_a_table_needs_no_header(load, kind):
    assert eqx.tree_equal(load(kind, TABLES[kind].partition("\n")[2]), expected(kind, TABLES[kind]))


def test_a_header_alone_is_an_empty_group(load):
    assert load("edges", "pre,post,weight,delay\n").n_synapses == 0


def test_a_skipped_title_is_reported(load):
    with pytest.warns(vessel.VesselWarning, match="skipped the title 'Trial 3'"):
        load("spikes", "Trial 3\n" + TABLES["spikes"])


@pytest.mark.parametrize(
    ("kind", "old", "new", "cause"),
    [
        ("edges", "delay", "lag", "has no column 'delay'; add one, or give the key delay here"),
        ("edges", "weight", "w", "has no column 'weight'; add one, or give the key weight here"),
        ("edges", "post", "to", "has no column 'post'"),
        ("edges", "17,3", "17,30", "line 4: post: no neuron has the id 30"),
        ("edges", "17,3", "-1,3", "line 4: pre: no neuron has the id -1"),
        ("edges", "0.4", "0", r"line 2: delay must be at least one step \(dt = 0.1\)"),
        ("edges", "2.25", "", "line 3, column 'weight'"),
        ("edges", "2.25", "nan", "line 3, column 'weight'"),
        ("spikes", "12", "0.52", "neuron 1 fires twice in the step at 0.5 ms"),
        ("spikes", "12", "-1", "line 4: t_ms must be zero or more"),
        ("spikes", "12", "1e300", "line 4: t_ms must be under"),
        ("currents", "12", "2.52", "line 3: a later row falls in the same step"),
        ("currents", "neuron", "nueron", "unknown column 'nueron'; did you mean 'neuron'"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(load, kind, old, new, cause):
    with pytest.raises(InputError, match=f"experiment.toml: .*table.csv.*{cause}"):
        load(kind, TABLES[kind].replace(old, new))


CELL_TEXTS = [
    "",
    "2",
    "7",
    "30",
    "-1",
    "0.26",
    "1e1",
    "1e40",
    "1e-50",
    "inf",
    "x",
    '"',
    "1,1",
    "2 2",
]


@settings(max_examples=100)
@given(
    st.sampled_from(list(TABLES)), st.integers(1, 3), st.integers(0, 3), st.sampled_from(CELL_TEXTS)
)
def test_a_changed_cell_is_read_as_written_or_refused(load, kind, row, column, cell):
    rows = [line.split(",") for line in TABLES[kind].splitlines()]
    rows[row][1 + column % 2 if kind == "currents" else column % len(rows[row])] = cell
    text = "\n".join(map(",".join, rows))
    try:
        network = load(kind, text)
    except InputError as error:
        assert "experiment.toml: " in str(error)
    else:
        assert eqx.tree_equal(network, expected(kind, text))


@settings(max_examples=150)
@given(
    kind=st.sampled_from(list(TABLES)),
    form=st.sampled_from(list(SAVED)),
    share=st.floats(0, 1),
    cut=st.sampled_from([0, 1, 5, 10**6]),
    added=st.binary(max_size=2),
)
@pytest.mark.filterwarnings("ignore::vessel.VesselWarning")
def test_damaged_bytes_load_or_are_refused(load, kind, form, share, cut, added):
    data = SAVED[form](TABLES[kind])
    data = data.encode() if isinstance(data, str) else data
    at = round(share * len(data))
    try:
        load(kind, data[:at] + added + data[at + cut :]).check()
    except InputError as error:
        assert "experiment.toml: " in str(error)

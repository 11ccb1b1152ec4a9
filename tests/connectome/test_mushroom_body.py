"""Simulations of FlyWire's right mushroom body, which stands in for the whole brain."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

import vessel
from vessel.connectome import EpisodeLibrary, read_connectome

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def downloads(published, tmp_path_factory):
    """Codex's three files, cut down to the neurons of the mushroom body."""
    folder = tmp_path_factory.mktemp("flywire")
    edges = (published / "flywire/mushroom_body_connections.csv.gz").read_bytes()
    (folder / "connections.csv.gz").write_bytes(edges)
    wired = {b"root_id", *re.findall(rb"\d{18}", gzip.decompress(edges))}
    for name in ("neurons.csv.gz", "classification.csv.gz"):
        with gzip.open(published / "flywire" / name) as file:
            rows = [row for row in file if row.split(b",", 1)[0] in wired]
        (folder / name).write_bytes(gzip.compress(b"".join(rows)))
    return folder


@pytest.fixture(scope="module")
def body(downloads):
    return read_connectome(
        downloads / "connections.csv.gz", downloads / "classification.csv.gz", "shiu2024"
    )


def test_an_odour_is_retrieved_from_the_kenyon_cells_alone(body):
    rng = np.random.default_rng(0)
    projection = body.select(class_="ALPN")
    odours = [rng.choice(projection, 40, replace=False) for _ in range(10)]
    # Each sniff lasts 100 ms and reaches a random 30 of its odour's 40 neurons, at 150 Hz.
    sniffs = [(200 * number, number % 10) for number in range(60)]
    rows = {
        (neuron, start + step / 10)
        for start, odour in sniffs
        for neuron in rng.choice(odours[odour], 30, replace=False).tolist()
        for step in rng.integers(1, 1000, rng.poisson(15)).tolist()
    }
    network = vessel.Network(
        {
            "odour": vessel.Population(
                vessel.SpikeSource(*zip(*rows, strict=True)), ids=projection
            ),
            "body": vessel.Population(vessel.Shiu2024(), ids=body.ids),
        },
        vessel.connectome_synapses(body, "body", "body", weight=0.275, delay=1.8)
        | {
            "smell": vessel.Synapses(
                "odour", "body", vessel.Edges(projection, projection), weight=120.0, delay=0.1
            )
        },
    )
    spikes = vessel.Simulation(network).run(200 * len(sniffs)).spikes["body"]

    library = EpisodeLibrary(body.select(class_="Kenyon_Cell"))
    for start, odour in sniffs[:20]:
        library = library.add(str(odour), spikes, start, start + 120)
    hits = [library.retrieve(spikes, t, t + 120).label == str(odour) for t, odour in sniffs[20:]]
    print(f"retrieved {sum(hits)} of {len(hits)}")
    # Chance is one in ten.
    assert np.mean(hits) > 0.7


def test_the_sugar_walk_through_runs_on_the_mushroom_body(body, downloads, monkeypatch):
    outputs = body.ids.index(body.select(class_="MBON"))
    from_kenyon = body.attribute("class")[body.pre] == "Kenyon_Cell"
    received = np.bincount(body.post, body.contacts * from_kenyon, body.n_neurons)
    readout = body.ids.values[outputs[received[outputs].argmax()]]
    page = (DOCS / "flywire.md").read_text(encoding="utf-8")
    for brain_text, body_text in {
        'sub_class="sugar/water", side="left"': 'class_="ALPN"',
        'sub_class = "sugar/water", side = "left"': 'class = "ALPN"',
        '"sub_class", values = { "sugar/water"': '"class", values = { ALPN',
        "720575940660219265": str(readout),
        "seeds=30": "seeds=1",
        "[:200]": "[:2]",
    }.items():
        assert brain_text in page
        page = page.replace(brain_text, body_text)

    monkeypatch.chdir(downloads)
    names = {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    rates = names["dose"]
    assert rates[50] <= rates[100] < rates[150]
    assert list(names["lesioned"]) == names["active"].tolist()
    silenced = vessel.Simulation(names["network"])
    silenced.silence("brain", names["active"][1])
    assert len(silenced.run(1000).spikes["brain"].of(readout)) == [*names["lesioned"].values()][1]
    shuffled = vessel.Simulation(names["shuffled"]).run(1000).spikes["brain"]
    assert names["control"][150] == len(shuffled.of(readout)) != rates[150]
    driven = names["spikes"].of(names["sugar"])
    assert len(driven) / len(names["sugar"]) == pytest.approx(150, rel=0.1)

    Path("sugar.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    spikes = vessel.load_experiment("sugar.toml").simulation().run(1000).spikes["brain"]
    assert len(spikes.of(readout)) == rates[150]

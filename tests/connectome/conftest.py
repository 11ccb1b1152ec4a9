import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from vessel.cli.inspect import inspect as inspect_command
from vessel.connectome import from_edges


@pytest.fixture(scope="session")
def published(shared):
    return shared / "data"


@pytest.fixture(scope="session")
def inspect():
    app = typer.Typer()
    app.command()(inspect_command)
    return lambda *words: (
        CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout
    )


@pytest.fixture
def write(tmp_path):
    def write(text, name="edges.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def edges_of():
    def edges_of(connectome, column="contacts"):
        ids = connectome.ids.values
        pairs = zip(ids[connectome.pre].tolist(), ids[connectome.post].tolist(), strict=True)
        return dict(zip(pairs, connectome.synapse_column(column).tolist(), strict=True))

    return edges_of


@pytest.fixture(scope="session")
def random_connectome():
    def random_connectome(seed, n_neurons=40, n_edges=120):
        rng = np.random.default_rng(seed)
        ids = 720575940600000001 + 7 * rng.permutation(n_neurons)
        neurons = {
            "id": ids,
            "transmitter": rng.choice(["ACH", "GABA", "GLUT"], n_neurons),
            "region": rng.choice(["AL_R", "MB_CA_R", "SMP_L", ""], n_neurons),
            "position": rng.uniform(0, 500, (n_neurons, 3)),
        }
        pre, post = rng.choice(ids, (2, n_edges))
        delay = {"delay": rng.uniform(0.5, 5, n_edges)}
        return from_edges(
            pre, post, rng.integers(1, 9, n_edges), neurons=neurons, synapse_columns=delay
        )

    return random_connectome

import json

import pytest
import typer
from typer.testing import CliRunner

from vessel.cli.inspect import inspect
from vessel.errors import InputError


def run(*arguments):
    app = typer.Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_json_has_the_counts_and_a_saved_copy_has_the_same(write, tmp_path):
    edges = write("a,b,n,type\nx,y,2,chemical\nx,y,3,chemical\ny,z,1,electrical\n")
    neurons = write("key,transmitter\nx,GABA\n", "neurons.csv")
    names = ["--column=pre=a", "--column=post=b", "--column=contacts=n", "--neuron-column=id=key"]
    report = json.loads(
        run(edges, "--neurons", neurons, *names, "--save", tmp_path / "s", "--json")
    )
    expected = {"n_neurons": 3, "n_pairs": 1, "n_contacts": 5, "n_gap_junctions": 1}
    assert (
        report.items()
        >= (expected | {"n_inhibitory_pairs": 1, "n_unknown_transmitters": 2}).items()
    )
    assert json.loads(run(tmp_path / "s", "--json")) == report


def test_the_text_says_what_was_assumed_and_passes_on_no_escape_codes(write):
    edges = write("pre,post,weight,type\nx,y,2,chemical\nx,y,1,electrical\n")
    text = run(edges, "--neurons", write("id,cell_type\nx,[bold]\x1b[2J\n", "neurons.csv"))
    assert "1 pairs, kept but not simulated" in text
    assert "no known transmitter are taken to excite: 2." in text
    assert r"[bold]\x1b[2J" in text


def test_saving_over_the_input_is_refused(write):
    edges = write("pre,post\n1,2\n")
    with pytest.raises(InputError, match="would overwrite"):
        run(edges, "--save", edges)

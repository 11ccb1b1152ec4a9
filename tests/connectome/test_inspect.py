import json

import pytest

from vessel.errors import InputError


def test_json_has_the_counts_and_a_saved_copy_has_the_same(inspect, write, tmp_path):
    edges = write("a,b,n,type\nx,y,2,chemical\nx,y,3,chemical\ny,z,1,electrical\n")
    neurons = write("key,transmitter\nx,GABA\n", "neurons.csv")
    names = ["--column=pre=a", "--column=post=b", "--column=contacts=n", "--neuron-column=id=key"]
    report = json.loads(
        inspect(edges, "--neurons", neurons, *names, "--save", tmp_path / "s", "--json")
    )
    expected = {"n_neurons": 3, "n_pairs": 1, "n_contacts": 5, "n_gap_junctions": 1}
    assert (
        report.items()
        >= (expected | {"n_inhibitory_pairs": 1, "n_unknown_transmitters": 2}).items()
    )
    assert json.loads(inspect(tmp_path / "s", "--json")) == report


def test_the_text_says_what_was_assumed_and_passes_on_no_escape_codes(inspect, write):
    edges = write("pre,post,weight,type\nx,y,2,chemical\nx,y,1,electrical\n")
    text = inspect(edges, "--neurons", write("id,cell_type\nx,[bold]\x1b[2J\n", "neurons.csv"))
    assert "gap junctions  1 pairs" in text
    assert "no known transmitter are taken to excite: 2." in text
    assert r"[bold]\x1b[2J" in text


def test_saving_over_the_input_is_refused(inspect, write):
    edges = write("pre,post\n1,2\n")
    with pytest.raises(InputError, match="would overwrite"):
        inspect(edges, "--save", edges)


def test_the_strongest_pairs_show_the_direction(inspect, write):
    path = write(
        "pre,post,weight,sign\n" + "".join(f"n{i},x,{i},{(-1) ** i}\n" for i in range(1, 9))
    )
    lines = inspect(path).split("Strongest pairs\n")[1].splitlines()
    assert lines[:2] == ["  n8 onto x: 8 contacts", "  n7 onto x: 7 contacts, inhibitory"]
    reversed_pairs = json.loads(inspect(path, "--transpose", "--json"))["strongest_pairs"]
    assert [(pair["pre"], pair["post"]) for pair in reversed_pairs] == [
        ("x", f"n{i}") for i in (8, 7, 6, 5, 4)
    ]
    assert "B onto A: weight -2.5, inhibitory" in inspect(write(",A,B\nA,0,0.5\nB,-2.5,0\n"))


@pytest.mark.parametrize(
    "options", ["--where=sex=f --where=sex=m", "--column=pre=1 --column=pre=2"]
)
def test_a_repeated_option_does_not_replace_the_first_in_silence(inspect, write, options):
    with pytest.raises(InputError, match="given twice"):
        inspect(write("pre,post,sex\nx,y,f\ny,z,m\n"), *options.split())

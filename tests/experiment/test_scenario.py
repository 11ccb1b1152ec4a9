import random
import re
import shutil

import numpy as np
import pytest

import vessel as v
from vessel.experiment.examples import shipped


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(shipped("creatures") / "forager", tmp_path / "mine")


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def test_the_foragers_wiring_treats_all_senses_and_actions_alike():
    brains = [v.load_scenario("forager", seed=seed).creature.brain for seed in (0, 1)]
    choice, rivalry = brains[0].synapses["choice"], brains[0].synapses["rivalry"]
    assert sorted(zip(*choice.pairs(), strict=True)) == list(np.ndindex(9, 3))
    assert sorted(zip(*rivalry.pairs(), strict=True)) == [
        p for p in np.ndindex(3, 3) if p[0] != p[1]
    ]
    assert np.ptp(rivalry.weight) == 0
    assert (choice.weight != brains[1].synapses["choice"].weight).all()


def test_the_worms_brain_is_the_worms_wiring_and_nothing_else():
    brain = v.load_scenario("worm").creature.brain
    assert (brain.n_neurons, brain.n_synapses) == (279, 2194)


def test_a_map_is_found_beside_its_creature_file(folder):
    text = (folder / "creature.toml").read_text()
    world = text[text.index("width") : text.index("sight")]
    edit(folder / "creature.toml", world, 'map = "maze.txt"\n')
    (folder / "maze.txt").write_text(">.F\n")
    assert v.load_scenario(folder).world.cells.tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        (
            "creature",
            "think",
            "thinks",
            "creature.toml: unknown key 'thinks'; did you mean 'think'",
        ),
        ("creature", "food = 16", "food = 160", "creature.toml: world: 160 food"),
        ("creature", "sight = 3", 'map = "no.txt"', "world: .*no.txt: cannot be read"),
        ("creature", '"vote"', '"votes"', "decoder: unknown kind 'votes'"),
        ("creature", '"vote"', '"vote"\nneurons = 3', "decoder: neurons must be a list"),
        ("creature", '"motor"', "[1]", "population"),
        ("creature", "gain = 200.0", 'gain = "high"', "encoder: gain must be a number"),
        ("creature", "brain.toml", "lost.npz", "lost.npz"),
        ("brain", "size = 9", "size = 8", "creature.toml: the encoder doesn't fit: the 8 neurons"),
        ("brain", "dt = 5.0", "dt = 5.0\nduration = 9", "brain.toml: .* takes no duration"),
    ],
)
def test_a_bad_creature_file_is_refused_with_the_place_and_cause(folder, file, old, new, cause):
    edit(folder / f"{file}.toml", old, new)
    with pytest.raises(v.InputError, match=cause):
        v.load_scenario(folder)


ODD = ["true", "0", "-1", "2.5", "1e300", str(2**63), "nan", '""', '"A"', "[]", "[[]]", '[1, "A"]']
ODD += ["[[1], [2, 3]]", "{}", "{ uniform = [0, 1] }", "2024-01-02"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_value_in_a_creature_file_loads_or_is_refused(folder):
    path, rng, refusals = folder / "creature.toml", random.Random(0), 0
    sound = path.read_text() + 'neurons = [0, 1, 2]\n[reward]\nkind = "surprise"\nrate = 0.1\n'
    values = list(re.finditer(r"(?<= = ).*", sound))
    for _ in range(60):
        start, stop = rng.choice(values).span()
        path.write_text(sound[:start] + rng.choice(ODD) + sound[stop:])
        try:
            assert v.load_scenario(folder).episodes >= 1
        except v.InputError as error:
            assert str(folder) in str(error)
            refusals += 1
    assert 30 < refusals < 60

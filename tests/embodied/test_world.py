from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vessel import InputError, World, WorldEnv
from vessel.embodied.maps import Thing, parse_map
from vessel.embodied.task_checks import check_task, has_baseline, stepper

DRAWING = """
    ..F..
    .....
    X.^#F
    ..F..
"""
STRIDES = {"^": (-1, 0), ">": (0, 1), "v": (1, 0), "<": (0, -1)}


def grid_of(place):
    rows = str(place).splitlines()
    grid = {(y, x): symbol for y, row in enumerate(rows) for x, symbol in enumerate(row)}
    ((at, facing),) = [(at, symbol) for at, symbol in grid.items() if symbol in STRIDES]
    return grid, at, ["<^>v<^"[(("^>v<".index(facing)) + turn)] for turn in range(3)]


def senses_by_looking(place, sight):
    grid, (y, x), facings = grid_of(place)
    senses = np.zeros((3, 3), np.float32)
    for side, facing in enumerate(facings):
        dy, dx = STRIDES[facing]
        for distance in range(1, sight + 1):
            seen = grid.get((y + dy * distance, x + dx * distance), "#")
            if seen != ".":
                senses["FX#".index(seen), side] = 1 / distance
                break
    return senses.ravel()


def test_a_drawing_is_drawn_back_and_sensed_from_the_creatures_point_of_view():
    world = World.from_text(DRAWING)
    place, senses = stepper(world).reset(np.uint32(0), np.uint32(0))
    assert str(place).split() == DRAWING.split()
    sensed = {name: value for name, value in zip(world.senses, senses, strict=True) if value}
    assert sensed == {"food ahead": 0.5, "danger left": 0.5, "wall right": 1.0}


@pytest.mark.parametrize(("episode", "sign"), [(0, 1), (1, -1)])
def test_a_random_walk_keeps_the_rules_before_and_after_a_swap(episode, sign):
    world = World(5, 4, food=4, dangers=3, walls=2, swap_at=1)
    step = stepper(world).step
    (place, senses), rewards = stepper(world).reset(np.uint32(3), np.uint32(episode)), set()
    for action in np.random.default_rng(0).integers(3, size=300):
        np.testing.assert_array_equal(senses, senses_by_looking(place, world.sight))
        grid, at, facings = grid_of(place)
        wanted = tuple(np.add(at, STRIDES[facings[action]]))
        met = grid.get(wanted, "#")
        place, senses, reward, _ = step(place, np.int32(action))
        assert grid_of(place)[0][at if met == "#" else wanted] == facings[action]
        assert reward == sign * {"F": 1, "X": -1}.get(met, 0)
        assert [str(place).count(symbol) for symbol in "FX#"] == [4, 3, 2]
        rewards.add(float(reward))
    assert rewards == {-1, 0, 1}


def test_each_seed_and_episode_has_its_own_map_and_every_cell_its_fair_share():
    seeds, episodes = np.indices((30, 30), np.uint32).reshape(2, -1)
    places = jax.jit(jax.vmap(World().reset))(seeds, episodes)
    cells, share = np.asarray(places.cells).reshape(900, -1), 16 / 144
    assert len(np.unique(cells, axis=0)) == 900
    assert abs((cells == 1).mean(axis=0) - share).max() < 4.5 * (share * (1 - share) / 900) ** 0.5
    assert np.bincount(places.heading).min() > 170


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", " \t\n"])
def test_a_map_is_read_as_editors_save_it(tmp_path, encoding, end):
    (tmp_path / "map.txt").write_bytes(end.join(["#F.", "X>.", "", ""]).encode(encoding))
    world = World.from_file(tmp_path / "map.txt")
    assert (world.cells.tolist(), world.start.tolist()) == ([[3, 1, 0], [2, 0, 0]], [1, 1, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n \n", "the map is empty"),
        ("...\n.?.", "line 2, column 2: unknown symbol '\\?'"),
        ("\n...\n..", "line 3 has 2 cells, but line 2 has 3"),
        ("..\n\n..", "line 2 has 0 cells"),
        ("^.\n  .<", "line 2, column 4: a second creature"),
        ("\n.## \n ##.", "line 3 starts in column 2, but line 2 in column 1"),
        ("#F", "no empty cell"),
        ("." * 2000, "at most 1024 cells"),
        ("..\0\0\0\0\0\1", "not a text file"),
    ],
)
def test_a_bad_map_is_refused_with_its_file_and_cause(tmp_path, text, cause):
    (tmp_path / "map.txt").write_text(text)
    with pytest.raises(InputError, match=f"map.txt: .*{cause}"):
        World.from_file(tmp_path / "map.txt")


@settings(max_examples=200)
@given(st.text(".....FX#^ \n\n?", max_size=12))
def test_any_text_is_refused_or_read_symbol_for_symbol(text):
    try:
        cells = parse_map(text).cells
    except InputError:
        return
    assert ["".join(".FX#"[c] for c in row) for row in cells] == text.replace("^", ".").split()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: World(3, 3), "don't fit in 3 by 3"),
        (lambda: World(sight=0), "sight"),
        (lambda: Thing("goal", "GG"), "one character"),
        (lambda: Thing("goal", "G", reward=np.nan), "reward"),
        (lambda: World(things=[Thing("food", "G")]), "two things have the name"),
        (lambda: World(things=[Thing("gap", "#")]), "edge of the world"),
        (lambda: World.from_text(["..", "..."]), "same width and height"),
        (lambda: World.from_text(["..", ".?"]), "map 2: line 1, column 2"),
        (lambda: World(food=1.5), "food"),
        (lambda: World.from_text("..", food=1), "food cannot be given together with a map"),
        (lambda: World.from_file("nowhere.txt"), "nowhere.txt: cannot be read"),
        (lambda: World().reset(-1), "seed"),
        (lambda: World().step(None, 3), "action must be at most 2"),
    ],
)
def test_impossible_settings_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


THINGS = [
    Thing("goal", "G", reward=2.5, when_met="ends", visible=False),
    Thing("cue", "é"),
    Thing("coin", "c", reward=0.5, when_met="vanishes"),
    Thing("fence", "=", reward=-0.25, when_met="blocks"),
]


def test_things_of_ones_own_stay_vanish_block_or_end_the_episode():
    env = WorldEnv(World.from_text(">éc=\n.FG.", things=THINGS, sight=2), "ansi")
    senses, _ = env.reset(seed=0)
    sensed = {name for name, value in zip(env.world.senses, senses, strict=True) if value}
    assert sensed == {"wall left", "cue ahead", "wall right"}
    steps = [env.step(action) for action in (1, 1, 1, 2)]
    assert [each[1:3] for each in steps] == [(0, False), (0.5, False), (-0.25, False), (2.5, True)]
    assert env.render() == ".é.=\n.Fv."
    # The goal cannot be seen, and the wall behind it can.
    assert steps[2][0][env.world.senses.index("wall right")] == 0.5


def test_each_episode_starts_from_a_random_one_of_several_drawings():
    drawings = ["G.é\n#^#", "é.G\n#^#"]
    env = WorldEnv(World.from_text(drawings, things=THINGS), "ansi")
    drawn = [(env.reset(seed=seed), env.render())[1] for seed in range(100)]
    assert set(drawn) == set(drawings)
    assert 35 < drawn.count(drawings[0]) < 65


def test_numpy_and_jax_give_the_same_world():
    things = [replace(each, count=2) for each in THINGS]
    world = World(6, 5, food=3, dangers=3, walls=2, swap_at=1, things=things)
    env, rewards, step = WorldEnv(world, "ansi"), set(), stepper(world).step
    for episode in range(4):
        senses, _ = env.reset(seed=None if episode else 2**32 - 1)
        assert [env.render().count(symbol) for symbol in "FX#Géc="] == [3, 3, 2, 2, 2, 2, 2]
        place, *expected = stepper(world).reset(np.uint32(2**32 - 1), np.uint32(episode))
        got = [senses]
        for action in np.random.default_rng(episode).integers(3, size=40):
            np.testing.assert_equal(got, jax.device_get(expected))
            assert env.render() == str(place)
            place, *expected = step(place, np.int32(action))
            got = list(env.step(action)[:3])
            rewards.add(abs(got[1]))
    assert rewards == {0, 0.25, 0.5, 1, 2.5}


def test_only_the_world_of_food_and_dangers_has_the_scripted_baseline():
    class Cued(World):
        senses = (*World.senses, "cue")

        def sense(self, state):
            return jax.numpy.append(super().sense(state), (state.moves == 0).astype("float32"))

    worlds = World(), Cued(), World(things=THINGS[:1])
    assert [(check_task(world), has_baseline(world)) for world in worlds] == [
        (False, True),
        (False, False),
        (True, False),
    ]

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vessel import InputError, World
from vessel.embodied.maps import parse_map
from vessel.embodied.world import reset_and_sense, step_and_sense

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
    place, senses = reset_and_sense(world, np.uint32(0), np.uint32(0))
    assert str(place).split() == DRAWING.split()
    sensed = {name: value for name, value in zip(world.senses, senses, strict=True) if value}
    assert sensed == {"food ahead": 0.5, "danger left": 0.5, "wall right": 1.0}


@pytest.mark.parametrize(("episode", "sign"), [(0, 1), (1, -1)])
def test_a_random_walk_keeps_the_rules_before_and_after_a_swap(episode, sign):
    world = World(5, 4, food=4, dangers=3, walls=2, swap_at=1)
    (place, senses), rewards = reset_and_sense(world, np.uint32(3), np.uint32(episode)), set()
    for action in np.random.default_rng(0).integers(3, size=300):
        np.testing.assert_array_equal(senses, senses_by_looking(place, world.sight))
        grid, at, facings = grid_of(place)
        wanted = tuple(np.add(at, STRIDES[facings[action]]))
        met = grid.get(wanted, "#")
        place, senses, reward = step_and_sense(world, place, np.int32(action))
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

import asyncio
import contextlib
import io
import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
from own_tasks import Walk, learner

import vessel as v
from vessel.cli.main import main
from vessel.cli.view.stored import stored_view
from vessel.cli.view.world import WorldPanel, creature_view
from vessel.embodied.stepped import play_episodes, stepped
from vessel.experiment.examples import shipped


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit) as ended:
        main([str(each) for each in arguments])
    return ended.value.code, printed.getvalue()


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("forager")
    file = shutil.copytree(shipped("creatures") / "forager", out / "short") / "creature.toml"
    file.write_text("test_episodes = 3\n" + file.read_text())
    options = "--episodes", 15, "--controls", "--shuffle-body", "--json", "--out", out
    status, printed = command("creature", file, "--seeds", 5, "--seed", 500, *options)
    assert status == 0
    return out, json.loads(printed)


def test_the_forager_learns_in_a_shuffled_body_and_not_from_shuffled_rewards(trained):
    names = ("learning", "frozen", "shuffled_reward", "random", "scripted")
    learning, frozen, shuffled, random, scripted = (np.mean(trained[1][name]) for name in names)
    assert {len(trained[1][name]) for name in names} == {5}
    assert abs(random) < 3
    assert scripted > 52
    assert learning - frozen > 0.7 * (scripted - frozen)
    assert shuffled - frozen < 0.15 * (scripted - frozen)
    assert trained[1]["leads"]["frozen"]["p"] < 0.01
    assert trained[1]["leads"]["shuffled_reward"]["p"] < 0.01


def test_the_saved_brain_keeps_its_body_and_earns_the_reported_score(trained):
    out, report = trained
    loaded = v.load_scenario("forager", brain=out / "brain.npz")
    agent = v.Agent(loaded.creature, seed=500)
    agent.simulation.set_learning(False)
    life = agent.live(loaded.world, 3, held_out=True)
    assert life.scores.mean() == report["learning"][0]


def test_the_witness_replays_and_the_curve_is_a_picture(trained):
    assert v.replay(trained[0]).match
    assert (trained[0] / "learning_curve.png").read_bytes().startswith(b"\x89PNG")


def test_the_forager_learns_again_after_food_and_danger_swap():
    loaded = [v.load_scenario("forager", seed=seed) for seed in range(500, 508)]
    creatures = [each.creature.shuffled(3, 500 + at) for at, each in enumerate(loaded)]
    world = loaded[0].world.swapped_from(6)
    found = v.study(creatures, world, 28, seeds=range(500, 508), test_episodes=3, controls=False)
    curve = found.curves["learning"].mean(axis=0)
    assert curve[5] > 20
    assert curve[6] < -10
    assert found.score().low > 25


def test_the_live_view_shows_the_world_after_each_move():
    loaded = v.load_scenario("forager")
    world = v.World.from_text("#F#\nF^F\n###", moves=1)
    view = creature_view("forager", v.Agent(loaded.creature), world, 2)

    async def session():
        async with view.run_test(size=(100, 30)) as pilot:
            await pilot.press("s", "s")
            (panel := view.query_one(WorldPanel)).redraw()
            return [panel.render_line(y).text.strip() for y in range(6)]

    lines = asyncio.run(session())
    assert lines[2:] == ["██████", "episode 2, move 1", "1 food, 0 dangers", "before 1"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["forger"], "did you mean 'forager'"),
        (["forager", "--seed", -1], "seed must be"),
        (["forager", "--watch", "--controls"], "--watch takes none of"),
        (["forager", "--watch"], "needs a terminal"),
        (["forager", "--engine", "hots"], "did you mean 'host'"),
        (["forager", "--out", "."], "already holds a brain.npz"),
        (["forager", "--brain", "brain.npz"], "brain.npz"),
    ],
)
def test_bad_input_is_refused_before_training(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "brain.npz").write_text("mine")
    assert command("creature", *arguments)[0] == 2
    assert cause in capsys.readouterr().err
    assert (tmp_path / "brain.npz").read_text() == "mine"


def test_the_stored_moves_are_those_of_the_training(trained):
    moves = pq.read_table(trained[0] / "moves.parquet")
    totals = moves.group_by("episode").aggregate([("reward", "sum")]).sort_by("episode")
    assert totals["reward_sum"].to_pylist() == trained[1]["curves"]["learning"][0]
    row = moves.slice(250, 1).to_pylist()[0]
    drawn = v.World.from_text(row["picture"])
    assert (drawn.cells.tolist(), drawn.start[:2].tolist()) == (
        row["place.cells"],
        row["place.position"],
    )


def test_a_stored_life_is_shown_again_move_by_move(trained, capsys):
    view, streams = stored_view("forager", v.open_run(trained[0]), 5.0)

    async def session():
        async with view.run_test(size=(100, 40)) as pilot:
            await pilot.press("s", "s", "s")
            (panel := view.query_one(WorldPanel)).redraw()
            return [panel.render_line(y).text.strip() for y in range(13)]

    picture = pq.read_table(trained[0] / "moves.parquet")["picture"][3].as_py()
    assert asyncio.run(session()) == [*picture.splitlines(), "episode 1, move 3"]
    assert streams.t_ms == 150
    assert command("watch", trained[0], "--seed", 1)[0] == 2
    assert "a stored run takes none of" in capsys.readouterr().err


BRAIN = """dt = 5.0
populations.eyes = { model = "poisson", size = %d, rate = 0.0 }
populations.legs = { model = "lif", size = %d }
"""
CREATURE = """brain = "brain.toml"
think = 10
episodes = 3
test_episodes = 2
encoder = { kind = "current", population = "eyes", gain = 100.0 }
decoder = { kind = "vote", population = "legs" }
"""


@pytest.mark.filterwarnings("ignore:the rewards reach no synapse")
def test_the_command_runs_a_task_and_an_observer_of_ones_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "brain.toml").write_text(BRAIN % (2, 2))
    (tmp_path / "own.toml").write_text(CREATURE + "world.pay = 0.125")
    (tmp_path / "clock.py").write_text(
        "def show(s): s.windows(10).subscribe(lambda w: print(w[0]))"
    )
    options = "--task", "own_tasks:Guess", "--observe", "clock:show", "--controls", "--out", "out"
    status, printed = command("creature", "own.toml", *options)
    lines = printed.splitlines()
    assert (status, lines[:3]) == (0, ["10.0", "20.0", "30.0"])
    assert lines[3].startswith("Total reward in")
    assert lines[-2].split()[:2] == ["scripted", "0.125"]
    assert v.replay("out").match
    assert v.open_run("out").manifest["plugins"] == ["clock:show"]


def test_a_creature_file_gives_things_and_several_maps(tmp_path):
    (tmp_path / "brain.toml").write_text(BRAIN % (12, 3))
    for name, text in {"a.txt": "G^.", "b.txt": ".^G"}.items():
        (tmp_path / name).write_text(text)
    world = '[world]\nmap = ["a.txt", "b.txt"]\nthings.goal = { symbol = "G", when_met = "%s" }'
    (file := tmp_path / "own.toml").write_text("rest = 20\n" + CREATURE + world % "ends")
    loaded = v.load_scenario(file)
    assert (loaded.world.cells.shape, loaded.world.senses[-1]) == ((2, 1, 3), "goal right")
    assert loaded.creature.rest_steps == 4
    file.write_text(CREATURE + world % "end")
    with pytest.raises(v.InputError, match=r"own.toml: world: .*goal.*did you mean 'ends'"):
        v.load_scenario(file)


def test_the_live_view_shows_a_task_of_ones_own():
    agent = v.Agent(learner(), 2, 2)
    panel = WorldPanel(Walk())
    panel.note(move := next(agent.moves(Walk(), 1)))
    lines = ["".join(text for text, _ in line) for line in panel.draw(40, 10)]
    assert lines == [f"x = {2 * move.action - 1}", "episode 1, move 1", "reward 0.25", "before -"]


def test_a_brains_file_with_changes_is_refused(tmp_path):
    change = 'set.drive = { population = "legs", values.bias = 1.0, at = 5 }'
    (tmp_path / "brain.toml").write_text(BRAIN % (9, 3) + change)
    (tmp_path / "own.toml").write_text(CREATURE)
    with pytest.raises(v.InputError, match="takes no duration, record, silence or set"):
        v.load_scenario(tmp_path / "own.toml")


@pytest.mark.filterwarnings("ignore:the rewards reach no synapse")
def test_the_command_studies_and_records_a_gymnasium_environment_in_workers(tmp_path):
    (tmp_path / "brain.toml").write_text(BRAIN % (4, 2))
    world = 'world = { kind = "gymnasium", id = "CartPole-v1", max_episode_steps = 15 }'
    (file := tmp_path / "own.toml").write_text(CREATURE.replace("100.0", "10.0") + world)
    options = "--seeds", 2, "--workers", 2, "--json", "--out", tmp_path / "out"
    status, printed = command("creature", file, *options)
    loaded, report = v.load_scenario(file), json.loads(printed)
    alone = v.study(
        loaded.creature, loaded.world, 3, seeds=range(2), test_episodes=2, controls=False
    )
    assert status == 0
    assert report["curves"] == {name: each.tolist() for name, each in alone.curves.items()}
    assert report["learning"] == alone.scores["learning"].tolist()
    moves = pq.read_table(tmp_path / "out" / "moves.parquet")
    assert moves["action"].drop_null().to_pylist() == [
        a for a in alone.lives[0].actions.flat if a >= 0
    ]
    assert v.replay(tmp_path / "out").match
    panel, world = WorldPanel(loaded.world), stepped(loaded.world)
    move, _ = next(play_episodes(v.Agent(loaded.creature, 4, 2), world, 0, range(1)))
    panel.note(move)
    assert panel.draw(40, 10)[2][0][0] == f"observation 2: {moves['sense.2'][1].as_py():.4g}"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('world.kind = "arenas"', "did you mean 'arena'"),
        ('world = { kind = "arena", sped = 1 }', "did you mean 'speed'"),
        ('world = { kind = "arena", sites.a.radius = 1 }', "sites.a: the key 'at' is missing"),
        ('world = { kind = "gymnasium", id = "CartPol-v1" }', "CartPole"),
        ('world = { kind = "gymnasium", id = "this:CartPole-v1" }', "cannot name a module"),
        ('score = "succes"', "did you mean 'success'"),
    ],
)
def test_a_faulty_world_in_a_file_is_refused(text, cause, tmp_path):
    (tmp_path / "own.toml").write_text(CREATURE + text)
    with pytest.raises(v.InputError, match=cause):
        v.load_scenario(tmp_path / "own.toml")

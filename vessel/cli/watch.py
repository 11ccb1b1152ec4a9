"""`vessel watch`: an experiment or a stored run in a live terminal view."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vessel.cli.observe import NoPluginsOption, ObserveOption, attach_observers, load_observers
from vessel.cli.options import EngineOption, ThreadsOption
from vessel.cli.references import ModelOption, load_models
from vessel.cli.run import load_with_models
from vessel.cli.terminal import require_terminal
from vessel.errors import InputError

if TYPE_CHECKING:
    from vessel.cli.view import WatchApp
    from vessel.reactive.streams import Streams
    from vessel.simulation.simulation import Simulation


def view_of(
    title: str, simulation: "Simulation", streams: "Streams", duration: float | None, column: float
) -> "WatchApp":
    """The view of a simulation that lasts `duration` ms, or until the user quits."""
    from vessel.cli.view import WatchApp
    from vessel.exact.clock import MAX_STEP, to_steps

    dt = simulation.network.dt
    last = MAX_STEP if duration is None else int(to_steps(duration, dt, "duration"))

    def advance(ms: float) -> Iterator[Any]:
        return simulation.chunks(min(ms, (last - simulation.n_steps) * dt))

    simulation.run(0)
    return WatchApp(title, streams, advance, column=column)


def watch(
    experiment: Annotated[
        str, typer.Argument(help="A TOML file, a name such as celegans, or a run directory.")
    ],
    engine: EngineOption = "auto",
    threads: ThreadsOption = None,
    duration: Annotated[
        float | None, typer.Option(help="Simulated time in ms. Overrides the file.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed. Overrides the file.")] = None,
    column: Annotated[
        float,
        typer.Option(
            "--bin", metavar="MS", help="The time that one column of dots in the raster covers."
        ),
    ] = 2.0,
    observe: ObserveOption = None,
    model: ModelOption = None,
    no_plugins: NoPluginsOption = False,
) -> None:
    """Watch an experiment or a stored run in the terminal: s steps, r runs or pauses, q quits."""
    from vessel.experiment.experiment import find_experiment
    from vessel.reactive.streams import Streams
    from vessel.runs.manifest import MANIFEST

    plugins, folder = load_observers(observe, installed=not no_plugins), Path(experiment)
    if (folder / MANIFEST).is_file() and not (folder / "experiment.toml").is_file():
        from vessel.cli.view.stored import stored_view
        from vessel.runs.run import open_run

        if engine != "auto" or (threads, duration, seed) != (None, None, None):
            raise InputError("a stored run takes none of --engine, --threads, --duration, --seed")
        view, streams = stored_view(experiment, open_run(folder, models=load_models(model)), column)
        require_terminal("vessel watch", "use vessel plot")
        attach_observers(plugins, streams)
        view.show()
        raise typer.Exit(view.return_code or 0)
    loaded = load_with_models(find_experiment(experiment), seed, load_models(model))
    require_terminal("vessel watch", "use vessel run")
    with loaded.simulation(engine=engine, threads=threads) as simulation:
        streams = Streams(simulation, connectomes=loaded.connectomes)
        duration = loaded.duration if duration is None else duration
        view = view_of(experiment, simulation, streams, duration, column)
        attach_observers(plugins, streams)
        view.show()
    raise typer.Exit(view.return_code or 0)

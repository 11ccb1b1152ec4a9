"""An episode of a creature's life as an animation."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import gymnasium
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from vessel.drawing.axes import as_text, axes_or_new
from vessel.embodied.life import Life, episode_numbers
from vessel.embodied.stepped import stepped
from vessel.embodied.task import Task, TaskState
from vessel.errors import InputError
from vessel.progress import in_notebook
from vessel.validation.arguments import number, seed_number, whole_number


class _Pixels(NamedTuple):
    """An RGB image, compressed because a long episode has hundreds of them."""

    shape: tuple[int, ...]
    data: bytes

    def array(self) -> np.ndarray:
        return np.frombuffer(zlib.decompress(self.data), np.uint8).reshape(self.shape)


class _Animation(FuncAnimation):
    def _repr_html_(self) -> str:
        return self.to_jshtml(default_mode="once")


def _pictures(
    life: Life, world: Task | gymnasium.Env, seed: int, episode: int, held_out: bool
) -> Iterator[_Pixels | str]:
    """Repeat an episode's actions, and give a picture of the start and one after each move."""
    moving, length = stepped(world), int(life.lengths[episode])

    def picture(state: TaskState) -> _Pixels | str:
        if isinstance(world, Task):
            image: object = world.image(state)
        else:
            image = world.render() if world.render_mode == "rgb_array" else None
        if image is None:
            return "\n".join(map(as_text, moving.draw(state).splitlines()))
        pixels = np.asarray(image, np.uint8)
        return _Pixels(pixels.shape, zlib.compress(pixels.tobytes(), 1))

    yield picture(moving.reset(seed, episode_numbers(episode + 1, held_out)[episode])[0])
    for move, action in enumerate(life.actions[episode, :length]):
        state, _, reward, ending = moving.step(action if action.ndim else int(action))
        is_same = np.isclose(reward, life.rewards[episode, move], rtol=1e-5, atol=1e-6)
        if not is_same or bool(ending) != (move + 1 == length):
            raise InputError(
                f"move {move} of episode {episode} has another outcome than in the life; give the "
                "world, the seed and the held_out that the creature lived with"
            )
        yield picture(state)


def life_animation(
    life: Life,
    world: Task | gymnasium.Env,
    *,
    seed: int,
    episode: int = -1,
    held_out: bool = False,
    fps: float = 10.0,
    ax: Axes | None = None,
) -> FuncAnimation:
    """One episode of a creature's life, move by move, with its reward so far.

    The episode's actions are repeated in the world, and must give the same rewards. The pictures
    are a task's `image`, or what an environment with `render_mode="rgb_array"` renders, or text.

    Args:
        life: What `live` returned, or one of a study's `lives`.
        world: The task or the Gymnasium environment that it lived in.
        seed: The seed that it lived with.
        episode: The number of the episode. A negative one counts from the end. Default: -1.
        held_out: As given to `live`. Default: False.
        fps: The number of moves shown in a second. Default: 10.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        A Matplotlib animation. A notebook shows it with a player, and `save("life.gif")` writes it.
    """
    if not isinstance(life, Life):
        raise InputError(f"expected a Life, not {type(life).__name__}")
    if number(fps, "fps") <= 0:
        raise InputError(f"fps must be positive, but is {fps:g}")
    count = len(life.lengths)
    episode = whole_number(episode, "episode", -count, count - 1) % count
    pictures = list(_pictures(life, world, seed_number(seed), episode, held_out))
    totals = np.append(0, life.rewards[episode].cumsum(dtype=np.float64))
    if ax is None:
        ax = axes_or_new(None, 3.8, 4)
        ax.figure.figure.set_layout_engine("none")
        ax.set_position((0.03, 0.03, 0.94, 0.88))
        if in_notebook():
            from matplotlib import pyplot

            # Or the notebook would show a still picture below the player.
            pyplot.close(ax.figure.figure)
    ax.set_axis_off()
    text = ax.text(0.5, 0.5, "", transform=ax.transAxes, family="monospace")
    text.set(ha="center", va="center", multialignment="left")
    image = None if isinstance(first := pictures[0], str) else ax.imshow(first.array())
    title = ax.set_title("", fontsize=10, y=1)

    def show(move: int) -> list:
        if isinstance(picture := pictures[move], str):
            text.set_text(picture)
        elif image is not None:
            image.set_data(picture.array())
        title.set_text(f"episode {episode}, move {move}, total reward {totals[move]:.4g}")
        return []

    show(0)
    return _Animation(ax.figure.figure, show, len(pictures), interval=1000 / fps)

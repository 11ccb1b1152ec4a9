"""The steps by which each population runs behind NIR's time.

An edge of NIR takes no time, and a synapse takes at least one step. If a source is `a` steps behind
and its target `b`, a delay of `d` steps in NIR is one of `d + b - a` in Vessel.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple


class DelayedLink(NamedTuple):
    """Synapses between two populations, with their delay in steps."""

    pre: str
    post: str
    delay: int


def depth_first_order(
    names: list[str], links: Iterable[DelayedLink]
) -> tuple[list[str], set[DelayedLink]]:
    """Each population before its targets, and the links that lead back."""
    leaving: dict[str, list[DelayedLink]] = {name: [] for name in names}
    for each in links:
        leaving[each.pre].append(each)
    finished: dict[str, None] = {}
    backward = set()
    for root in names:
        path: dict[str, Iterator[DelayedLink]] = (
            {} if root in finished else {root: iter(leaving[root])}
        )
        while path:
            link = next(path[next(reversed(path))], None)
            if link is None:
                finished[path.popitem()[0]] = None
            elif link.post in path:
                backward.add(link)
            elif link.post not in finished:
                path[link.post] = iter(leaving[link.post])
    return list(reversed(finished)), backward


def _least_lags(names: list[str], delays: dict[DelayedLink, int]) -> dict[str, int] | None:
    """Bellman-Ford. There are none if a loop has fewer steps of delay than links."""
    lags = dict.fromkeys(names, 0)
    for _ in range(len(names) + 1):
        before = dict(lags)
        for link, delay in delays.items():
            lags[link.post] = max(lags[link.post], lags[link.pre] + 1 - delay)
        if lags == before:
            return lags
    return None


class Timing(NamedTuple):
    """The populations in order with their lags, and each link's delay in Vessel."""

    lags: dict[str, int]
    delays: dict[DelayedLink, int]
    lengthened: list[DelayedLink]
    """The links that close a loop which is shorter than Vessel can make it."""


def timing(names: list[str], links: list[DelayedLink]) -> Timing:
    """The least lags for NIR's links. `names` begins with the inputs."""
    order, backward = depth_first_order(names, links)
    # Simulators of NIR give one step to the link that closes a loop with no delay.
    _, closing = depth_first_order(order, [link for link in links if not link.delay])
    wanted = {link: link.delay + (link in closing) for link in links}
    forward = {link: delay for link, delay in wanted.items() if link not in backward}
    lags = _least_lags(order, wanted) or _least_lags(order, forward)
    assert lags is not None
    delays = {link: delay + lags[link.post] - lags[link.pre] for link, delay in wanted.items()}
    lengthened = [link for link, delay in delays.items() if delay < 1]
    return Timing(lags, delays | dict.fromkeys(lengthened, 1), lengthened)

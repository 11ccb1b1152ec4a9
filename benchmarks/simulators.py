"""The command line of each simulator, for every setting that might be its fastest."""

import os
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from environment import PEERS

ENGINES = ("host", "device")
PEER_SIMULATORS = ("brian2", "nest", "brainevent")
LABELS = {
    "host": "Vessel host",
    "device": "Vessel device",
    "brian2": "Brian2",
    "nest": "NEST",
    "brainevent": "brainevent",
}
VESSEL = Path(sysconfig.get_path("scripts")) / "vessel"


@dataclass(frozen=True)
class Launcher:
    peer_python: Path
    threads: int
    out: Path

    def commands(self, simulator: str, experiment: Path, duration: float) -> dict[str, list[str]]:
        """Map a description of each setting to the command that runs it."""
        if simulator in ENGINES:
            program = [VESSEL, "run", experiment, "--engine", simulator]
            program += ["--out", self.out, "--overwrite", "--json"]
        else:
            program = [self.peer_python, PEERS / f"run_{simulator}.py", experiment]
        return {
            setting: [str(word) for word in (*program, "--duration", duration, *flags)]
            for setting, flags in self._settings(simulator).items()
        }

    def _settings(self, simulator: str) -> dict[str, list[str]]:
        if simulator == "device":
            return {"default": []}
        if simulator == "brainevent":
            return _brainevent_settings()
        counts = {self.threads} if simulator == "nest" else {1, self.threads}
        return {f"{n} thread{'s' * (n > 1)}": ["--threads", str(n)] for n in sorted(counts)}


def _brainevent_settings() -> dict[str, list[str]]:
    settings = {"separate": [], "fused": ["--fused"]}
    if hasattr(os, "sched_setaffinity"):
        settings |= {f"{name}, 1 core": [*flags, "--one-core"] for name, flags in settings.items()}
    return settings

"""The optional Python environment that holds the peer simulators."""

import shlex
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / "benchmarks" / "peers"
DEFAULT_PEER_PYTHON = ROOT / ".venv-peers" / "bin" / "python"


def how_to_install(python: Path) -> str:
    directory, requirements = python.parent.parent, PEERS / "requirements.txt"
    commands = (
        ["python3.12", "-m", "venv", str(directory)],
        [str(python), "-m", "pip", "install", "-r", str(requirements)],
    )
    return "\n".join(
        [
            f"{python} is missing. The peers need an environment of their own, and Brian2 also",
            "needs a C++ compiler and make. Make the environment with:",
            *(f"    {shlex.join(command)}" for command in commands),
            "or leave the peers out with --simulators host device.",
        ]
    )

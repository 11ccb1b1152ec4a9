"""Run an experiment file in Brian2's C++ standalone mode, keeping the built project for repeats."""

import argparse
import getpass
import hashlib
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
from protocol import Result, answer, peer_parser
from workload import Workload


def run(workload: Workload, options: argparse.Namespace) -> Result:
    project = _project_directory(workload, options.threads)
    record = project / "build.json"
    reused = record.exists() and not options.rebuild
    if not reused:
        record.write_text(json.dumps(_build(workload, options.threads, project)))
    build = json.loads(record.read_text())

    with tempfile.TemporaryDirectory() as name:
        subprocess.run(["./main", "--results_dir", f"{name}/"], cwd=project, check=True)
        results = Path(name)
        # The binary times its own loop over steps, apart from loading and saving arrays.
        simulate_s = float((results / "last_run_info.txt").read_text().split()[0])
        counts = [np.fromfile(results / file, np.int32) for file in build["spike_count_files"]]
    result = {
        "version": version("brian2"),
        "n_synapses": build["n_synapses"],
        "n_spikes": int(np.sum(counts)),
        "simulate_s": simulate_s,
    }
    if reused:
        result |= {"reused_build_s": build["seconds"], "reused_max_rss": build["max_rss"]}
    return result


def _build(workload: Workload, threads: int, project: Path) -> dict[str, object]:
    start = time.perf_counter()
    # Importing Brian2 takes seconds that a repeat need not spend.
    from brian2_project import build_project

    shutil.rmtree(project, ignore_errors=True)
    built = build_project(workload, threads, project)
    processes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    max_rss = max(resource.getrusage(who).ru_maxrss for who in processes)
    return {**built, "seconds": time.perf_counter() - start, "max_rss": max_rss}


def _project_directory(workload: Workload, threads: int) -> Path:
    cache = Path(tempfile.gettempdir()) / f"vessel-brian2-{getpass.getuser()}"
    cache.mkdir(mode=0o700, exist_ok=True)
    if cache.lstat().st_uid != os.getuid():
        sys.exit(f"{cache} belongs to another user, so its binaries will not be run. Set TMPDIR.")
    digest = hashlib.sha256(repr((workload, threads, version("brian2"))).encode())
    for source in ("brian2_project.py", "wiring.py"):
        digest.update(Path(__file__).with_name(source).read_bytes())
    return cache / digest.hexdigest()[:16]


if __name__ == "__main__":
    parser = peer_parser(__doc__)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rebuild", action="store_true", help="don't reuse a built project")
    answer(parser, run)

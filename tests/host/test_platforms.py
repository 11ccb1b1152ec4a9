import os
import subprocess
import sys

import jax

import vessel

# From rest, v crosses the threshold after 15 ln(20 / 5) = 20.8 ms, and then every 26.1 ms.
PROGRAM = """
import platform
import numba
import vessel

network = vessel.Network({"cell": vessel.Population(vessel.LIF(bias=20.0), 1)})
real = platform.machine
platform.machine = lambda: "AMD64" if real().lower() in ("arm64", "aarch64") else "ARM64"
import vessel.host.driver.intrinsics
platform.machine = real
print(vessel.Simulation(network, engine="host").run(100).n_spikes, numba.config.DISABLE_JIT)
"""


def test_the_driver_compiles_with_numba_disabled_and_on_an_emulated_processor(tmp_path):
    changed = {"NUMBA_DISABLE_JIT": "1", "VESSEL_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=os.environ | changed, capture_output=True, text=True
    )
    assert done.stdout.split() == ["4", "1"], done.stderr


def test_auto_is_the_host_engine_also_beside_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    network = vessel.Network({"cell": vessel.Population(vessel.LIF(), 1)})
    assert vessel.Simulation(network).engine == "host"

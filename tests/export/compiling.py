"""Compiling an export, running it, and comparing it with the host engine."""

import ctypes
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
BUILDS = {
    "unoptimised": ["-O0", *STRICT],
    "optimised": ["-O3", "-march=native", "-ffp-contract=fast"],
    "sanitized": ["-O0", *SANITIZED],
}
BOARDS = {
    "mps2-an385": ["-mcpu=cortex-m3", "-mthumb"],
    "mps2-an386": ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"],
}
# The exported program, and then every public variable as whole numbers.
WITH_VARIABLES = """
#define main exported_main
#include "main.c"
#undef main
#define SHOW(x) for (size_t i = 0; i < sizeof x / sizeof *x; i++) {{ \\
    uint32_t bits = 0; memcpy(&bits, x + i, sizeof *x); printf("%lu ", (unsigned long)bits); }}
int main(int argc, char **argv) {{ int status = exported_main(argc, argv); {} return status; }}
"""
START = """
extern void _start(void);
static void reset(void) {
    *(volatile unsigned *)0xE000ED88 |= 0xFu << 20; /* Turns on any floating-point unit. */
    __asm__ volatile("dsb; isb");
    _start();
}
__attribute__((section(".vectors"), used)) static void *const vectors[] = {
    (void *)0x20400000, (void *)reset};
"""


def need(*programs):
    """Skip without these programs, unless the run has promised to install them."""
    for program in programs:
        if not shutil.which(program):
            (pytest.fail if os.environ.get("VESSEL_TEST_COMPILERS") else pytest.skip)(
                f"{program} is not installed"
            )


def call(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


def _sources(folder):
    names = re.findall(r"extern \w+ (\w+)\[", (folder / "network.h").read_text())
    (folder / "shown.cx").write_text(WITH_VARIABLES.format(" ".join(f"SHOW({n})" for n in names)))
    return ["-x", "c", "network.c", "shown.cx", "-o", "net"]


def _parsed(output):
    *spikes, words = output.split("\n")
    return spikes, _unsigned_zeros(np.array(words.split(), np.uint32))


def _unsigned_zeros(words):
    return np.where(words == 2**31, 0, words).tolist()


def on_this_machine(folder, steps, flags):
    """The lines of the spikes, and the bits of all variables at the end."""
    need("gcc")
    call("gcc", *flags, *_sources(folder), cwd=folder)
    return _parsed(call(folder / "net", str(steps)))


def on_a_board(folder, steps, board):
    """The same from an emulated Cortex-M. gcc fuses a product with a sum there if it may."""
    need("arm-none-eabi-gcc", "qemu-system-arm")
    (folder / "start.cx").write_text(START)
    linking = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"]
    flags = [*BOARDS[board], "-O2", *linking, *_sources(folder), "start.cx"]
    call("arm-none-eabi-gcc", *flags, cwd=folder)
    console = f"enable=on,target=native,arg=net,arg={steps}"
    command = ["qemu-system-arm", "-M", board, "-display", "none", "-kernel", folder / "net"]
    command += ["-nic", "user,restrict=on", "-semihosting-config", console]
    return _parsed(call(*command))


def lines_of(result, network):
    found = [
        (step, number, index)
        for number, name in enumerate(network.names)
        for step, index in zip(result.spikes[name].steps, result.spikes[name].indices, strict=True)
    ]
    ids = [network.populations[name].ids for name in network.names]
    return [f"{network.names[p]},{ids[p][index]},{step}" for step, p, index in sorted(found)]


def on_the_host(simulation, steps):
    """What the export of a simulation should give. This advances the simulation."""
    network = simulation.network
    spikes, state = lines_of(simulation.step(steps), network), simulation.state
    arrays = [x for name in network.names for x in state.neurons[name] if x is not None]
    words = [x.astype(np.uint32) if x.dtype == bool else x.view(np.uint32) for x in arrays]
    return spikes, _unsigned_zeros(np.concatenate(words))


def library(folder, *flags):
    """The export, loaded into this process and reset."""
    need("gcc")
    call("gcc", "-shared", "-fPIC", *flags, "network.c", "-o", "net.so", cwd=folder)
    loaded = ctypes.CDLL(str(Path(folder, "net.so")))
    for name in re.findall(r"^bool (\w+)", (folder / "network.h").read_text(), re.MULTILINE):
        getattr(loaded, name).restype = ctypes.c_bool
    loaded.vessel_steps.restype = ctypes.c_uint64
    loaded.vessel_reset()
    return loaded


def variable(loaded, name, like):
    kind = np.ctypeslib.as_ctypes_type(like.dtype) * len(like)
    return np.array(kind.in_dll(loaded, name))

"""Compiling LLVM text for this processor with Numba's LLVM, and keeping the result on disk."""

import contextlib
import functools
import hashlib
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import platformdirs

_LOCK = threading.Lock()


def cache_directory() -> Path:
    """Where compiled kernels are kept: `VESSEL_CACHE_DIR`, or else the user's cache."""
    return Path(os.environ.get("VESSEL_CACHE_DIR") or platformdirs.user_cache_dir("vessel"))


@functools.cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


def _compile(text: str) -> bytes:
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _cached(text: str) -> bytes:
    key = hashlib.sha256(repr((text, _processor(), llvm.llvm_version_info)).encode()).hexdigest()
    path = cache_directory() / "kernels" / f"{key}.o"
    with contextlib.suppress(OSError):
        kept = path.read_bytes()
        if hashlib.sha256(kept[32:]).digest() == kept[:32]:
            return kept[32:]
    code = _compile(text)
    # Without a cache that can be written, the next process just compiles again.
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(code).digest() + code)
        os.replace(file.name, path)
    return code


@functools.cache
def _loaded(text: str) -> tuple[int, Any]:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_cached(text)))
    engine.finalize_object()
    return engine.get_function_address("kernel"), engine


def entry_point(text: str) -> int:
    """The address of the function `kernel` that `text` defines. It lasts as long as the process."""
    with _LOCK:
        return _loaded(text)[0]

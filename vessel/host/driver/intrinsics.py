"""What the driver needs and Numba lacks: raw pointers, atomics and the processor's modes."""

import sys
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

from vessel.exact.vectors import LANES
from vessel.host.driver import structs
from vessel.host.driver.structs import COPIED_BYTES, FEW_BYTES

_I16, _I32, _I64, _VOID = ir.IntType(16), ir.IntType(32), ir.IntType(64), ir.VoidType()
_POINTER = ir.IntType(8).as_pointer()
# For x64 Python on an ARM laptop, `platform.machine()` names the laptop and not the process.
_IS_X86 = binding.get_process_triple().startswith("x86_64")
_FLUSH_DENORMALS = 0x8040 if _IS_X86 else 1 << 24


compiled = register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
inlined = register_jitable(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _native(result: Any, count: int) -> Callable[[Callable], Any]:
    """Make an intrinsic of `count` integers from `emit(builder, *values)`."""

    def define(emit: Callable) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = emit(builder, *values)
            if result is types.void:
                return context.get_dummy_value()
            if isinstance(result, types.CPointer | types.Record):
                return builder.inttoptr(value, context.get_value_type(result))
            return value

        typed = result(*[types.int64] * count), generate
        # Numba reads the number of arguments from the signature of the typing function.
        by_count: dict[int, Callable] = {
            0: lambda context: typed,
            1: lambda context, a: typed,
            2: lambda context, a, b: typed,
            5: lambda context, a, b, c, d, e: typed,
            8: lambda context, a, b, c, d, e, f, g, h: typed,
        }
        return intrinsic(by_count[count])

    return define


def _pointer_to(kind: Any) -> Any:
    return _native(types.CPointer(kind), 1)(lambda builder, address: address)


bytes_at = _pointer_to(types.uint8)
floats_at = _pointer_to(types.float32)
ints_at, longs_at = _pointer_to(types.int32), _pointer_to(types.int64)


def structs_of(dtype: np.dtype) -> Any:
    """A function from an array's address and an index to that record, which may be written."""
    size = _I64(dtype.itemsize)
    return _native(numba.from_dtype(dtype), 2)(lambda b, start, at: b.add(start, b.mul(at, size)))


def _address_of(context: Any, record: Any) -> Any:
    return types.int64(record), lambda _, builder, __, values: builder.ptrtoint(values[0], _I64)


address_of: Any = intrinsic(_address_of)


def _load(builder: Any, kind: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)


# These take any address, aligned or not, and widen what they load to 64 bits.
load_short = _native(types.int64, 1)(lambda b, at: b.zext(_load(b, _I16, at), _I64))
load_int = _native(types.int64, 1)(lambda b, at: b.sext(_load(b, _I32, at), _I64))
store_short = _native(types.void, 2)(lambda b, at, value: _store(b, at, b.trunc(value, _I16)))
store_int = _native(types.void, 2)(lambda b, at, value: _store(b, at, b.trunc(value, _I32)))


def _copier(count: int) -> Any:
    """A function that copies `count` bytes to its first address from its second."""
    kind = ir.VectorType(_I64, count // 8)
    return _native(types.void, 2)(lambda b, to, source: _store(b, to, _load(b, kind, source)))


copy_few, copy_bytes = _copier(FEW_BYTES), _copier(COPIED_BYTES)


@_native(types.void, 2)
def store_counting(builder: Any, address: Any, first: Any) -> None:
    """Store `first` and the numbers that follow it, as one vector of 32-bit integers."""
    kind = ir.VectorType(_I32, LANES)
    vector = builder.insert_element(kind(None), builder.trunc(first, _I32), _I32(0))
    vector = builder.shuffle_vector(vector, vector, kind(None))
    _store(builder, address, builder.add(vector, kind(list(range(LANES)))))


def _word(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _I64.as_pointer())


@_native(types.int64, 1)
def load_acquire(builder: Any, address: Any) -> Any:
    """Read a word, and with it all that was written before it was stored."""
    return builder.load_atomic(_word(builder, address), "acquire", 8)


@_native(types.void, 2)
def store_release(builder: Any, address: Any, value: Any) -> None:
    """The counterpart of `load_acquire`."""
    builder.store_atomic(value, _word(builder, address), "release", 8)


@_native(types.int64, 2)
def fetch_add(builder: Any, address: Any, value: Any) -> Any:
    """Add to a word atomically, and return what it held."""
    return builder.atomic_rmw("add", _word(builder, address), value, "acq_rel")


@_native(types.int64, 2)
def fetch_max(builder: Any, address: Any, value: Any) -> Any:
    """Raise a word to `value` atomically, and return what it held."""
    return builder.atomic_rmw("max", _word(builder, address), value, "acq_rel")


@_native(types.void, 1)
def prefetch(builder: Any, address: Any) -> None:
    """Start to load a cache line. Any address is safe."""
    pointer = builder.inttoptr(address, _POINTER)
    _call(builder, "llvm.prefetch.p0", _VOID, pointer, _I32(0), _I32(3), _I32(1))


@_native(types.void, 0)
def pause(builder: Any) -> None:
    """Tell the processor that this thread is waiting."""
    if _IS_X86:
        _call(builder, "llvm.x86.sse2.pause", _VOID)


@_native(types.void, 0)
def yield_core(builder: Any) -> None:
    """Let another thread have this core."""
    _call(builder, "SwitchToThread" if sys.platform == "win32" else "sched_yield", _I32)


@_native(types.void, 1)
def set_float_mode(builder: Any, mode: Any) -> None:
    """Set this thread's floating-point mode."""
    if _IS_X86:
        slot = cgutils.alloca_once_value(builder, builder.trunc(mode, _I32))
        _call(builder, "llvm.x86.sse.ldmxcsr", _VOID, builder.bitcast(slot, _POINTER))
    else:
        _call(builder, "llvm.aarch64.set.fpcr", _VOID, mode)


@_native(types.int64, 0)
def _float_mode(builder: Any) -> Any:
    if not _IS_X86:
        return _call(builder, "llvm.aarch64.get.fpcr", _I64)
    slot = cgutils.alloca_once(builder, _I32)
    _call(builder, "llvm.x86.sse.stmxcsr", _VOID, builder.bitcast(slot, _POINTER))
    return builder.zext(builder.load(slot), _I64)


@compiled
def flush_denormals() -> int:
    """Treat denormal numbers as zero, as XLA does on a CPU. Returns the mode to restore."""
    mode = _float_mode()
    set_float_mode(mode | _FLUSH_DENORMALS)
    return mode


@_native(types.int64, 8)
def call_kernel(builder: Any, entry: Any, *arguments: Any) -> Any:
    """Call a kernel by its address."""
    kind = ir.FunctionType(_I64, [_I64] * len(arguments))
    return builder.call(builder.inttoptr(entry, kind.as_pointer()), arguments)


@_native(types.void, 5)
def call_driver(builder: Any, entry: Any, *arguments: Any) -> None:
    """Call another of the driver's entry points by its address."""
    kind = ir.FunctionType(_VOID, [_I64] * len(arguments))
    builder.call(builder.inttoptr(entry, kind.as_pointer()), arguments)


run_at = structs_of(structs.RUN)
wheel_at = structs_of(structs.WHEEL)
tile_at = structs_of(structs.TILE)
variable_at = structs_of(structs.VARIABLE)
band_at = structs_of(structs.BAND)
plastic_at = structs_of(structs.PLASTIC)
deferral_at = structs_of(structs.DEFERRAL)
job_at = structs_of(structs.JOB)
probe_at = structs_of(structs.PROBE)
partition_at = structs_of(structs.PARTITION)

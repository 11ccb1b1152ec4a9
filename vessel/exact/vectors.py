"""A program's operations as LLVM instructions on vectors.

No instruction carries a fast-math flag, so each rounds once, as the program says. The vectors are
explicit because a compiler gives up on vectorising a loop over this many arrays.
"""

from collections.abc import Callable

from vessel.exact.program import SELDOM, Operation, Program

LANES = 16
SCALAR = {"float32": "float", "int32": "i32", "uint32": "i32", "bool": "i1"}
ZEROS = "zeroinitializer"
_NOT_FINITE = "519"  # LLVM's classes of floats: both kinds of NaN and both infinities

# For each operation: its instruction on floats, on signed and on unsigned integers.
_BINARY = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "", ""),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
    **{
        name: (f"fcmp o{name}", f"icmp s{name}", f"icmp u{name}")
        for name in ("lt", "le", "gt", "ge")
    },
    **{name: ("", name, name) for name in ("and", "or", "xor")},
    "shift_left": ("", "shl", "shl"),
    "shift_right_logical": ("", "lshr", "lshr"),
    "shift_right_arithmetic": ("", "ashr", "ashr"),
}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "round": "rint"}
_FROM_FLOAT = {"int32": "fptosi", "uint32": "fptoui"}

_IF_NEEDED = """\
br label %{name}.before
{name}.before:
br i1 {is_needed}, label %{name}.needed, label %{name}.after,
!prof !{{!"branch_weights", i32 1, i32 50}}
{name}.needed:"""


class Instructions:
    """The lines of an LLVM function's body, and the declarations that they need."""

    def __init__(self, prefix: str, declarations: set[str], lanes: int = LANES) -> None:
        self.lanes = lanes
        self.vector = {dtype: f"<{lanes} x {scalar}>" for dtype, scalar in SCALAR.items()}
        self.floats, self.integers = self.vector["float32"], self.vector["int32"]
        self.mask = self.vector["bool"]
        self.lines: list[str] = []
        self._prefix, self._declarations = prefix, declarations

    def do(self, instruction: str) -> None:
        """Add an instruction that has no result, or a label."""
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = f"%{self._prefix}{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def call(self, result: str, intrinsic: str, *arguments: tuple[str, str]) -> str:
        """Call an intrinsic on pairs of a type and a value."""
        types = ", ".join(kind for kind, _ in arguments)
        self._declarations.add(f"declare {result} @llvm.{intrinsic}({types})")
        line = f"call {result} @llvm.{intrinsic}({', '.join(map(' '.join, arguments))})"
        if result == "void":
            self.do(line)
            return ""
        return self.let(line)

    def splat(self, dtype: str, scalar: str) -> str:
        """A scalar in every lane."""
        vector = self.vector[dtype]
        first = self.let(f"insertelement {vector} poison, {SCALAR[dtype]} {scalar}, i32 0")
        return self.let(
            f"shufflevector {vector} {first}, {vector} poison, {self.integers} zeroinitializer"
        )

    def multiply_add(self, x: str, y: str, z: str) -> str:
        """`x * y + z`, with one rounding or two."""
        return self.call(
            self.floats, f"fmuladd.v{self.lanes}f32", *((self.floats, each) for each in (x, y, z))
        )

    def counting_from(self, first: str) -> str:
        """A 64-bit `first` and the numbers that follow it, as 32-bit integers."""
        start = self.splat("int32", self.let(f"trunc i64 {first} to i32"))
        numbers = ", ".join(f"i32 {lane}" for lane in range(self.lanes))
        return self.let(f"add {self.integers} {start}, <{numbers}>")

    def not_finite(self, values: str) -> str:
        """The mask of the floats that are NaN or infinite."""
        return self.call(
            self.mask, f"is.fpclass.v{self.lanes}f32", (self.floats, values), ("i32", _NOT_FINITE)
        )

    def any(self, first: str, *others: str) -> str:
        """Whether any lane of any of the masks is set."""
        for other in others:
            first = self.let(f"or {self.mask} {first}, {other}")
        return self.let(
            f"icmp ne i{self.lanes} {self.let(f'bitcast {self.mask} {first} to i{self.lanes}')}, 0"
        )

    def load(self, dtype: str, pointer: str) -> str:
        """Consecutive values. A Boolean takes a byte in memory."""
        if dtype != "bool":
            return self.let(f"load {self.vector[dtype]}, ptr {pointer}, align 4")
        return self._from_bytes(self.let(f"load <{self.lanes} x i8>, ptr {pointer}, align 1"))

    def prefetch(self, pointer: str, ahead: int) -> None:
        """Start to load the vector `ahead` bytes further on. Any address is safe."""
        for offset in range(ahead, ahead + 4 * self.lanes, 64):
            line = "ptr", self.let(f"getelementptr i8, ptr {pointer}, i64 {offset}")
            self.call("void", "prefetch.p0", line, ("i32", "0"), ("i32", "3"), ("i32", "1"))

    def store(self, dtype: str, pointer: str, value: str) -> None:
        """The inverse of `load`."""
        kind, value = self._in_memory(dtype, value)
        self.do(f"store <{self.lanes} x {kind}> {value}, ptr {pointer}, align 1")

    def gather(self, dtype: str, base: str, indices: str, stride: int) -> str:
        """The values at `indices`, which are `stride` bytes apart."""
        kind = "i8" if dtype == "bool" else SCALAR[dtype]
        vector, places = f"<{self.lanes} x {kind}>", self._places(base, indices, stride)
        name = f"masked.gather.v{self.lanes}{kind.replace('float', 'f32')}.v{self.lanes}p0"
        values = self.call(
            vector, name, places, ("i32", "1"), (self.mask, "splat (i1 true)"), (vector, "poison")
        )
        return self._from_bytes(values) if dtype == "bool" else values

    def _places(self, base: str, indices: str, stride: int) -> tuple[str, str]:
        return f"<{self.lanes} x ptr>", self.let(
            f"getelementptr [{stride} x i8], ptr {base}, {self.integers} {indices}"
        )

    def _from_bytes(self, values: str) -> str:
        return self.let(f"icmp ne <{self.lanes} x i8> {values}, zeroinitializer")

    def _in_memory(self, dtype: str, value: str) -> tuple[str, str]:
        if dtype != "bool":
            return SCALAR[dtype], value
        return "i8", self.let(f"zext {self.mask} {value} to <{self.lanes} x i8>")

    def _convert(self, source: str, dtype: str, value: str) -> str:
        if source == "float32":
            instruction = _FROM_FLOAT[dtype]
        elif dtype == "float32":
            instruction = "sitofp" if source == "int32" else "uitofp"
        else:
            instruction = "zext" if source == "bool" else "bitcast"
        return self.let(f"{instruction} {self.vector[source]} {value} to {self.vector[dtype]}")

    def _divide(self, op: Operation, x: str, y: str) -> str:
        """No processor divides vectors of integers, and in float64 their quotient is exact."""
        sign, doubles = op.dtype[0].replace("i", "s"), f"<{self.lanes} x double>"
        top, bottom = (self.let(f"{sign}itofp {self.integers} {z} to {doubles}") for z in (x, y))
        ratio = self.let(f"fdiv {doubles} {top}, {bottom}")
        quotient = self.let(f"fpto{sign}i {doubles} {ratio} to {self.integers}")
        if op.name == "div":
            return quotient
        return self.let(
            f"sub {self.integers} {x}, {self.let(f'mul {self.integers} {quotient}, {y}')}"
        )

    def _seldom_select(self, vector: str, condition: str, yes: str, no: str) -> str:
        """A select behind a branch, into which LLVM moves what only `yes` needs."""
        is_needed, name = self.any(condition), f"{self._prefix}{len(self.lines)}"
        self.do(_IF_NEEDED.format(name=name, is_needed=is_needed))
        chosen = self.let(f"select {self.mask} {condition}, {vector} {yes}, {vector} {no}")
        self.do(f"br label %{name}.after\n{name}.after:")
        return self.let(f"phi {vector} [{no}, %{name}.before], [{chosen}, %{name}.needed]")

    def _operation(self, op: Operation, source: str, values: list[str]) -> str:
        vector, real = self.vector[op.dtype], op.dtype == "float32"
        if op.name in ("div", "rem") and not real:
            return self._divide(op, *values)
        if op.name in _BINARY:
            instruction = _BINARY[op.name][{"float32": 0, "int32": 1}.get(source, 2)]
            return self.let(f"{instruction} {self.vector[source]} {values[0]}, {values[1]}")
        if op.name in _INTRINSICS and real:
            return self.call(
                vector, f"{_INTRINSICS[op.name]}.v{self.lanes}f32", (vector, values[0])
            )
        match op.name:
            case "constant" if op.dtype == "bool":
                return f"splat (i1 {op.value})"
            case "constant":
                return self.let(f"bitcast {self.integers} splat (i32 {op.value}) to {vector}")
            case "select" if op.value == SELDOM:
                return self._seldom_select(vector, *values)
            case "select":
                return self.let(
                    f"select {self.mask} {values[0]}, {vector} {values[1]}, {vector} {values[2]}"
                )
            case "neg":
                return self.let(
                    f"fneg {vector} {values[0]}"
                    if real
                    else f"sub {vector} zeroinitializer, {values[0]}"
                )
            case "not":
                return self.let(f"xor {vector} {values[0]}, splat ({SCALAR[op.dtype]} -1)")
            case "abs":
                return self.call(
                    vector, f"abs.v{self.lanes}i32", (vector, values[0]), ("i1", "false")
                )
            case "bitcast_convert_type":
                return self.let(f"bitcast {self.vector[source]} {values[0]} to {vector}")
        assert op.name == "convert_element_type", op.name
        return self._convert(source, op.dtype, values[0])

    def _lookup(self, dtype: str, base: str, last: str, index: str) -> str:
        for bound, limit in (("smax", "zeroinitializer"), ("smin", last)):
            index = self.call(
                self.integers,
                f"{bound}.v{self.lanes}i32",
                (self.integers, index),
                (self.integers, limit),
            )
        return self.gather(dtype, base, index, 1 if dtype == "bool" else 4)

    def run(
        self,
        program: Program,
        argument: Callable[[int], str],
        table: Callable[[int], tuple[str, str]],
    ) -> list[str]:
        """Add a program, given each argument's vector and each table's start and last index."""
        values: list[str] = []
        for op in program.operations:
            given = [values[line] for line in op.arguments]
            if op.name in ("input", "table"):
                values.append(argument(op.value) if op.name == "input" else "")
            elif op.name == "lookup":
                start, last = table(program.operations[op.arguments[0]].value)
                values.append(self._lookup(op.dtype, start, last, given[1]))
            else:
                source = program.operations[op.arguments[0]].dtype if op.arguments else op.dtype
                values.append(self._operation(op, source, given))
        return [values[line] for line in program.outputs]

"""A network as the text of `network.c` and `network.h`: its neurons, synapses and schedule."""

from string import Template
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.dynamics import neuron
from vessel.errors import InputError, LoweringError
from vessel.exact.program import trace
from vessel.exact.sums import Scale
from vessel.export.fixed_point import FixedPointPrinter, fits_fixed_point
from vessel.export.frozen import Frozen
from vessel.export.printer import CVariable, Printer
from vessel.export.source import CSource, c_type, quoted, template
from vessel.network.constants import prepare_population, scale_of
from vessel.neurons.base import IntegerInput
from vessel.neurons.spike_source import Schedule

_STEP = """\
static bool {function}(void) {{
    uint32_t *const row = wheel_row({number}, now);
    bool finite = true;
    for (int32_t i = 0; i < {size}; i++) {{
        {body}
        row[i >> 5] = (i & 31 ? row[i >> 5] : 0u) | (uint32_t){fired} << (i & 31);
    }}
    return finite;
}}
"""
_DELIVER = """\
static void {function}(void) {{
    for (int32_t k = 0; k < {n_delays}; k++) {{
        const uint32_t *const sent = wheel_row({pre}, now - {delay});
        for (int32_t i = next_spike({pre}, sent, 0); i >= 0; i = next_spike({pre}, sent, i + 1))
            {body}
    }}
}}
"""
_SET_CURRENT = """{head} {{
    if (!exists({number}, i){check}) return false;
    {place} = {value};
    return true;
}}
"""
# Bytes of Thumb-2 code from gcc -Os, rounded up: in all, and for an operation and for a loop.
_FIXED_BYTES, _OPERATION_BYTES, _LOOP_BYTES = 700, 8, 50
_CLOCK = CVariable("((uint32_t)now)"), CVariable("((uint32_t)(now >> 32))")


def _label(path: tuple) -> str:
    """A leaf's path, from the last name but one."""
    named = [at for at, key in enumerate(path) if not isinstance(key, jax.tree_util.SequenceKey)]
    return jax.tree_util.keystr(path[named[-2:][0] :], simple=True, separator="_")


class Operands(NamedTuple):
    """Where a neuron's step finds its values. `state` is the model's and the inputs'."""

    scale: Scale
    sums: list[list[Any]]
    state: tuple[Any, dict[str, neuron.InputState]]
    external: neuron.ExternalInput
    key: neuron.RandomKey
    position: CVariable


def _step(neurons: neuron.PreparedPopulation, operands: Operands) -> Any:
    model, (scale, sums, state, external, key, index) = neurons.model, operands
    if isinstance(model, IntegerInput):
        external = external._replace(current=external.current.astype(np.float32) * model.quantum)
    synaptic = tuple(neuron.port_input(model, scale, tuple(words)) for words in sums)
    advanced, inputs = neuron.integrate(neurons, *state, synaptic, external, key, index)
    after, fired = neuron.threshold_and_reset(neurons, advanced, external)
    return after, inputs, fired


class NetworkCode(CSource):
    """The `files` of a network, and the populations that need `floating_point`."""

    def __init__(self, frozen: Frozen) -> None:
        super().__init__()
        self._frozen, self._network, network = frozen, frozen.network, frozen.network
        self._scales = {name: scale_of(network, name) for name in network.names}
        self._sums: dict[str, list[str]] = {name: [] for name in network.names}
        self.floating_point: list[str] = []
        for name in frozen.weights:
            self._add_group(name)
        for number, name in enumerate(network.names):
            try:
                self._add_population(number, name)
            except LoweringError as error:
                raise InputError(f"populations.{name} cannot be exported: {error}") from None
        fields = {"schedule": ""} | {key: "\n".join(x) for key, x in self.sections.items()}
        numbers = {"start": frozen.state.step, "count": len(network.names), "dt": network.dt}
        names = ("network.c", "network.h")
        self.files = {
            name: Template(template(name)).substitute(fields, **numbers) for name in names
        }
        whole, *real = template("arithmetic.h").partition("\n/* Floating point. */")
        self.files["arithmetic.h"] = whole + ("".join(real) if self.floating_point else "")
        self.flash += _FIXED_BYTES + _LOOP_BYTES * self.files["network.c"].count("for (")
        self.ram += 16  # The clock, which is aligned to 8 bytes.

    def _add_group(self, name: str) -> None:
        group = self._network.synapses[name]
        scale, sums, delays = self._scales[group.post], self._sums[group.post], group.rows.delays
        ports = self._network.populations[group.post].model.ports
        while len(sums) < scale.words:
            zeros = np.zeros(len(ports) * group.n_post, np.int32)
            sums.append(self.variable(f"{group.post}_sums", zeros))
        # A row leads to targets, or else to hyperedges, each of which has a row of targets.
        body, row, rows = [], f"i * {len(delays)} + k", {"s": group.rows, "t": group.fan_out}
        for at, each in rows.items():
            if each is not None:
                offsets, weight = self.array(f"{name}_offsets", each.offsets), row
                body.append(
                    f"for (int {at} = {offsets}[{row}]; {at} < {offsets}[{row} + 1]; {at}++)"
                )
                row = f"{self.array(f'{name}_targets', each.target)}[{at}]"
        body[-1] += " {"
        for word, digits in zip(sums, scale.digits(self._frozen.weights[name], np), strict=True):
            amount = self.element(
                f"{name}_weight", digits, "s" if group.fan_out is None else weight
            )
            body.append(f"    {word}[{row}] += {amount};")
        function, pre = self.name(f"deliver_{name}"), self._network.names.index(group.pre)
        fields = {"function": function, "pre": pre, "body": "\n            ".join([*body, "}"])}
        fields |= {"n_delays": len(delays), "delay": self.element(f"{name}_delay", delays, "k")}
        self.sections["functions"].append(_DELIVER.format(**fields))
        self.sections["calls"].append(f"    {function}();")

    def _control(self, kind: str, name: str, dtype: type) -> CVariable:
        """An array for the outside to write to, and the code that applies its schedule."""
        label = f"{name}_{kind}"
        array = self.variable(label, np.zeros(self._network.populations[name].size, dtype))
        if columns := self._frozen.schedule.get((kind, name)):
            at = f"{self.variable(f'{label}_next', np.zeros(1, np.int32))}[0]"
            step, index, value = (self.element(f"{label}_{k}", x, at) for k, x in columns.items())
            self.sections["schedule"] += [
                f"    for (; {at} < {len(columns['step'])} && {step} <= (int64_t)now; {at}++)",
                f"        {array}[{index}] = {value};",
            ]
        return CVariable(f"{array}[i]", np.dtype(dtype))

    def _current(self, number: int, name: str) -> CVariable:
        model = self._network.populations[name].model
        whole = isinstance(model, IntegerInput)
        current = self._control("currents", name, np.int32 if whole else np.float32)
        function = self.name(f"vessel_{name}_set_current")
        head = f"bool {function}(int32_t i, {c_type(current.dtype.name)} current)"
        unit = f" /* This and v count units of 2**{np.log2(model.quantum):g}. */" if whole else ""
        check, value = ("", "current") if whole else (" || !is_finite(current)", "rounded(current)")
        fields = {"head": head, "number": number, "check": check, "value": value}
        self.sections["header"].append(f"{head};{unit}")
        self.sections["functions"].append(_SET_CURRENT.format(place=current.text, **fields))
        return current

    def _operands(self, number: int, name: str) -> Operands:
        state, population = self._frozen.state, self._network.populations[name]
        model, size, scale = population.model, population.size, self._scales[name]

        def variable(path: tuple, values: np.ndarray) -> CVariable:
            array = self.variable(f"{name}_{_label(path)}", np.asarray(values), path[0].idx == 0)
            return CVariable(f"{array}[i]", values.dtype)

        inputs = {key: state.inputs[key] for key in self._network.stimuli(name)}
        held = jax.tree.map_with_path(variable, (state.neurons[name], inputs))
        current = None if isinstance(model, Schedule) else self._current(number, name)
        given = self._control("spikes", name, bool)
        external = neuron.ExternalInput(current, given, None, np.bool_(self._frozen.learning))
        if ("silenced", name) in self._frozen.schedule:
            external = external._replace(silenced=self._control("silenced", name, bool))
        sums: list[list[Any]] = [
            [
                CVariable(f"{word}[{port * size} + i]", np.dtype(np.int32))
                for word in self._sums[name]
            ]
            or [np.int32(0)] * scale.words
            for port in range(len(model.ports))
        ]
        key = neuron.RandomKey(tuple(np.asarray(state.seed)), _CLOCK)
        return Operands(scale, sums, held, external, key, CVariable("((uint32_t)i)"))

    def _add_population(self, number: int, name: str) -> None:
        constant, size = self.name(f"vessel_{name}"), self._network.populations[name].size
        self.sections["header"].append(f"\nenum {{ {constant} = {number} }}; /* {quoted(name)} */")
        arguments = prepare_population(self._network, name), (given := self._operands(number, name))
        program = trace(_step, *arguments)
        leaves = [(_label(path), leaf) for path, leaf in jax.tree.leaves_with_path(arguments)]
        printer = FixedPointPrinter if fits_fixed_point(program, leaves) else Printer
        self.floating_point += [name] if printer is Printer else []
        code = printer(self, name, program, leaves)
        body, (*results, fired) = code.statements, code.results
        for place, result in zip(jax.tree.leaves(given.state), results, strict=True):
            body.append(f"{place.text} = {result};")
            body += [f"finite &= is_finite({result});"] if place.dtype == np.float32 else []
        used = jax.tree.leaves((given.sums, given.external.spike))
        body += [f"{place.text} = 0;" for place in used if isinstance(place, CVariable)]
        function = self.name(f"step_{name}")
        fields = {"function": function, "number": number, "size": size, "fired": fired}
        self.sections["functions"].append(_STEP.format(body="\n        ".join(body), **fields))
        self.sections["calls"].append(f"    finite &= {function}();")
        wheel = self.variable(f"{name}_wheel", np.asarray(self._frozen.state.spikes[name]))
        rows, flags = self._network.depth(name), given.external.spike.text.removesuffix("[i]")
        self.sections["populations"].append(f"    {{{size}, {rows}, {wheel}, {flags}}},")
        self.flash += _OPERATION_BYTES * len(program.operations)

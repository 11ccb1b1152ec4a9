"""One table of an experiment file, whose errors name the file and the key."""

import dataclasses
import difflib
import re
import tomllib
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vessel.errors import InputError, located, unknown
from vessel.exact.clock import to_steps
from vessel.validation.arguments import number
from vessel.values.distributions import Distribution, Gamma, LogNormal, Normal, Uniform

_KINDS = {str: "text", bool: "true or false", dict: "a table", list: "a list"}
_MOST_BYTES = 1 << 28
_DISTRIBUTIONS = {"uniform": Uniform, "normal": Normal, "lognormal": LogNormal, "gamma": Gamma}


def _decoded(data: bytes) -> str:
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"line {line} has a character that is not Unicode; save it as UTF-8"
        ) from None


def _fault(text: str, error: Exception) -> str:
    """The parser's message with its line, and with what the eye would miss there."""
    place = re.search(r"\(at line (\d+), column (\d+)\)$", str(error))
    if place is None:
        return str(error)
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2]) - 1
    found, hint = line[column : column + 1], ""
    if not found.isascii():
        hint = f"; it has a {unicodedata.name(found, 'special character').lower()} there"
    elif "\\" in line[:column]:
        hint = "; write a path with / in place of \\"
    return f"{error}: {line[max(column - 40, 0) : column + 40]!r}{hint}"


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, whichever line ends and byte-order mark it was saved with."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"is over {_MOST_BYTES >> 20} MB; put long lists in tables")
    text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {_fault(text, error)}") from None


@dataclasses.dataclass(frozen=True)
class Section:
    """The keys and values of a table. Paths in it are relative to `folder`."""

    values: Mapping[str, Any]
    folder: Path

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def allow(self, *keys: str) -> None:
        """Refuse any other key."""
        for key in self.values:
            if key not in keys:
                raise unknown("key", key, keys)

    def need(self, key: str, kind: type = object) -> Any:
        """The value of a key that must be there."""
        if key not in self.values:
            raise InputError(f"the key {key!r} is missing")
        if not isinstance(self.values[key], kind):
            raise InputError(f"{key} must be {_KINDS[kind]}, not {self.values[key]!r:.60}")
        return self.values[key]

    def get(self, key: str, kind: type = object, default: Any = None) -> Any:
        """The value of a key that may be left out."""
        return self.need(key, kind) if key in self.values else default

    def path(self, key: str) -> Path:
        """The file that a key names."""
        return self.beside(self.need(key, str))

    def beside(self, name: str) -> Path:
        """The file of this name, relative to the experiment file."""
        if not name or "\0" in name:
            raise InputError(f"{name!r} is not the name of a file")
        if re.search(r"[\b\t\n\f\r]", name):
            raise InputError(f"{name!r} is not the name of a file; write / in place of \\")
        return self.folder / name

    def time(self, key: str, dt: float, default: float | None = None) -> Any:
        """A time in ms that may be left out."""
        if key not in self.values:
            return default
        to_steps(number(self.values[key], key), dt, key)
        return float(self.values[key])

    def choice(self, key: str, options: Mapping[str, Any]) -> Any:
        """The option that a key names."""
        if key not in self.values:
            for misspelt in difflib.get_close_matches(key, self.values, n=1, cutoff=0.75):
                raise unknown("key", misspelt, [key])
        if self.need(key, str) not in options:
            raise unknown(key, self.values[key], options)
        return options[self.values[key]]

    def choice_of_class(self, key: str, options: Mapping[str, Any]) -> Any:
        """The same for a model or a rule, which may be one that the user has yet to supply."""
        name = self.get(key, str, "")
        if name[:1].isupper() and name.lower() not in map(str.lower, options):
            raise InputError(
                f"{unknown(key, name, options)}; supply a class of your own with "
                f"--model MODULE:{name}, or in Python with models=[{name}]"
            )
        return self.choice(key, options)

    def one_of(self, *keys: str) -> str:
        """Which of these keys is there. Exactly one must be."""
        present = [key for key in keys if key in self.values]
        if len(present) != 1:
            has = f"has {' and '.join(present)}" if present else "has none"
            raise InputError(f"needs exactly one of {', '.join(keys)}, but {has}")
        return present[0]

    @contextmanager
    def table(self, key: str) -> Iterator["Section"]:
        """An inner table. Errors raised in the block name it."""
        values = self.need(key, dict)
        with located(key):
            yield Section(values, self.folder)

    def each(self, key: str, read: Callable[["Section"], Any]) -> dict[str, Any]:
        """What `read` makes of each table `[key.NAME]`."""
        results = {}
        for name, values in self.get(key, dict, {}).items():
            if not isinstance(values, dict):
                raise InputError(f"{key}.{name} must be a table, as in [{key}.NAME]")
            with located(f"{key}.{name}"):
                results[name] = read(Section(values, self.folder))
        return results

    def parameter(self, key: str) -> Any:
        """A number, a list of numbers, or a distribution."""
        value = self.need(key)
        items = value if isinstance(value, list) else [value]
        if all(type(item) in (int, float) for item in items):
            return value
        if not isinstance(value, dict):
            raise InputError(
                f"{key} must be a number, a list of numbers, or a distribution such as "
                f"{{ uniform = [low, high] }} or {{ normal = [mean, sd] }}, not {value!r:.60}"
            )
        with self.table(key) as drawn:
            return drawn._distribution()

    def _distribution(self) -> Distribution:
        bounds = ("clip", "redraw") if "normal" in self else ()
        self.allow(*_DISTRIBUTIONS, *bounds, "factor")
        kind = self.one_of(*_DISTRIBUTIONS)
        for name, pair in self.values.items():
            is_pair = isinstance(pair, list) and len(pair) == 2
            if name != "factor" and not (is_pair and all(type(x) in (int, float) for x in pair)):
                raise InputError(f"{name} must be a list of two numbers, not {pair!r}")
        drawn = _DISTRIBUTIONS[kind](*self.values[kind])
        if any(key in self for key in bounds):
            low, high = self.values[self.one_of(*bounds)]
            drawn = dataclasses.replace(drawn, low=low, high=high, redraw="redraw" in self)
        return drawn * number(self.values["factor"], "factor") if "factor" in self else drawn

    def fields(
        self, owner: Any, others: Collection[str], parameter: Callable[[str], Any] | None = None
    ) -> dict[str, Any]:
        """The arguments of the dataclass `owner`, from all keys but `others`."""
        fields = {field.name: field for field in dataclasses.fields(owner) if field.init}
        self.allow(*fields, *others)
        arguments = {}
        for name, field in fields.items():
            required = field.default is field.default_factory is dataclasses.MISSING  # type: ignore[comparison-overlap]
            if name in others or not (required or name in self):
                continue
            if field.metadata.get("static") or "converter" in field.metadata:
                kind = type(field.default)
                arguments[name] = self.need(name, kind if kind in _KINDS else object)
            else:
                arguments[name] = (parameter or self.parameter)(name)
        return arguments

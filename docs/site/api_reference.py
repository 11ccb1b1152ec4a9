"""The API reference: every public name with its docstring, under the topics of docs/api.md."""

import inspect
import re
from functools import cache
from operator import attrgetter
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import vessel

API = Path(__file__).parents[1] / "api.md"
AFTER_THE_GUIDES = "---\nsearch:\n  boost: 0.1\n---\n"
NAME = re.compile(r"(?<!\[)`([\w.]+)`")
# The signature and the description of an argument both give its default already.
DEFAULT = re.compile(r", default:\s*<code>.*?</code>\s*(?=\))")
BASES = (vessel.NeuronModel, vessel.LongTermRule, vessel.ShortTermRule, vessel.SynapseModel)


@cache
def _topics() -> dict[str, list[str]]:
    """The full names on each page. A subpackage has one page, and so has what no topic lists."""
    public = {name: getattr(vessel, name) for name in vessel.__all__}
    packages = {name: value for name, value in public.items() if inspect.ismodule(value)}
    left, topics = [name for name in public if name not in packages], {}
    table = API.read_text(encoding="utf-8").partition("## Subpackages")[0]
    for topic, row in re.findall(r"^\| \[?([^\]|]+).*?\| (.*) \|$", table, re.MULTILINE):
        listed = [name for name in dict.fromkeys(NAME.findall(row)) if name in left]
        topics.setdefault(topic.strip(), []).extend(f"vessel.{name}" for name in listed)
        left = [name for name in left if name not in listed]
    topics["Other names"] = [f"vessel.{name}" for name in left]
    for name, package in packages.items():
        own = [
            inner for inner in package.__all__ if getattr(package, inner) is not public.get(inner)
        ]
        topics[f"vessel.{name}"] = [f"vessel.{name}.{inner}" for inner in own]
    return {topic: names for topic, names in topics.items() if names}


def _entry(name: str, topic: str) -> str:
    """What a built-in model or rule inherits is shown once, where writing your own is described."""
    value = attrgetter(name.removeprefix("vessel."))(vessel)
    if inspect.isclass(value) and issubclass(value, BASES) and not topic.startswith("Your own"):
        return f"::: {name}\n    options:\n      inherited_members: [preset]\n\n"
    return f"::: {name}\n\n"


def on_files(files: Files, config: MkDocsConfig) -> None:
    for topic, names in _topics().items():
        text = f"{AFTER_THE_GUIDES}# {topic}\n\n" + "".join(_entry(name, topic) for name in names)
        path = "reference/" + re.sub(r"\W+", "_", topic.lower()) + ".md"
        files.append(File.generated(config, path, content=text))


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    return DEFAULT.sub("", html) if page.file.src_uri.startswith("reference/") else html


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Links the names in the tables of docs/api.md to their entries."""
    if page.file.src_uri != "docs/api.md":
        return markdown
    entries = {name for names in _topics().values() for name in names}

    def linked(row: re.Match[str]) -> str:
        package = re.match(r"\| \[?`(vessel\.\w+)`", row[0])
        prefix = package[1] if package else "vessel"
        return NAME.sub(
            lambda m: f"[{m[0]}][{prefix}.{m[1]}]" if f"{prefix}.{m[1]}" in entries else m[0],
            row[0],
        )

    names, heading, commands = markdown.partition("## The command")
    return re.sub(r"^\|.*", linked, names, flags=re.MULTILINE) + heading + commands

import json
from pathlib import Path

import pytest
from release import formats

RELEASES = {
    path.parent: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/contents.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release, contents in RELEASES.items() for name in contents],
    ids=lambda value: Path(value).name,
)
def test_a_stored_file_gives_what_it_gave_in_its_release(release, name, tmp_path):
    assert formats.read(release / "files", name, tmp_path) == RELEASES[release][name]


def is_within(old, new):
    """Whether two JSON values are equal but for keys that only `new` has."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    return old == new


@each_release
def test_a_json_log_has_the_lines_that_the_release_wrote(release, tmp_path):
    formats.write_log(tmp_path / "log.jsonl")
    old, new = (
        [json.loads(line) for line in (folder / "log.jsonl").read_text().splitlines()]
        for folder in (release / "files", tmp_path)
    )
    assert [pair for pair in zip(old, new, strict=True) if not is_within(*pair)] == []

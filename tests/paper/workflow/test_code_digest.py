import pytest

from tapwise.paper.workflow import code_digest as digests
from tapwise.paper.workflow.code_digest import code_digest

SOURCE = '''
class Filter:
    def gain(self, taps=None, *rest, scale=1.5):
        """The sum."""
        return f"{sum(taps or [0]):{scale}.{2}f} µV", b"", [], {**rest}
'''


def digest(folder, name, source):
    (folder / f"{name}.py").write_text(source, encoding="utf-8")
    (folder / f"uses_{name}.py").write_text(f"import {name}")
    return code_digest(folder / f"uses_{name}.py")


def test_the_digest_is_the_same_under_every_python(tmp_path):
    # Python 3.11, 3.12, 3.13 and 3.14 all gave this. If it changes, users' jobs all run again.
    assert digest(tmp_path, "library", SOURCE) == "3b265edf6b45363e"


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("The sum.", "Another docstring.", False),
        ("class", "# A remark.\n\nclass", False),
        ("=None", "=0", True),
        ("=None", "=False", True),
        ("1.5", "1.6", True),
        ("µV", "mV", True),
        ('b""', '""', True),
        ("[],", "(),", True),
    ],
)
def test_only_a_change_of_meaning_counts(tmp_path_factory, old, new, counts):
    before, after = (
        digest(tmp_path_factory.mktemp("code"), "library", source)
        for source in (SOURCE, SOURCE.replace(old, new))
    )
    assert (before != after) == counts


def test_a_later_start_parses_only_what_has_changed(tmp_path, monkeypatch):
    parse, parsed = digests._parse, []
    monkeypatch.setattr(digests, "_parse", lambda source: parsed.append(source) or parse(source))
    monkeypatch.setattr(digests, "PARSED", tmp_path / "parsed.json")

    def at_a_new_start(source):
        for remembered in (code_digest, digests._recall, digests._parsed):
            remembered.cache_clear()
        parsed.clear()
        return digest(tmp_path, "library", source), len(parsed)

    first, count = at_a_new_start(SOURCE)
    assert count == 2
    assert at_a_new_start(SOURCE) == (first, 0)
    edited, count = at_a_new_start(SOURCE.replace("1.5", "1.6"))
    assert edited != first
    assert count == 1

    digests.PARSED.write_text('{"cut sho')
    assert at_a_new_start(SOURCE) == (first, 2)
    monkeypatch.setattr(digests, "PARSED", tmp_path / "library.py/cannot be written")
    assert at_a_new_start(SOURCE) == (first, 2)

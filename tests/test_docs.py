"""The manual's snippets and commands run, and what it points to exists.

Commands in `sh` blocks are run. Those in `console` blocks need a radio, root or many minutes, so
only their flags are checked. A Python snippet with no import goes on from the one before.
"""

import doctest
import importlib
import pkgutil
import re
import shlex

import matplotlib
import pytest
from gnuradio import otfs
from gnuradio.otfs.cli.main import main, parse

from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page, language):
    lines = re.findall(r"^(?:\$ )?gr_otfs (.*)", "".join(fenced(page, language)), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_works(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("notes\n" * 100)
    matplotlib.use("agg")
    names = {}
    for snippet in fenced(page, "python"):
        names = {} if re.search(r"^(from|import) ", snippet, re.MULTILINE) else names
        exec(snippet, names)
    assert all(main(words) == 0 for words in commands(page, "sh"))
    assert all(parse(words).run for words in commands(page, "console"))
    links = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_map_from_equations_names_real_functions():
    rows = re.findall(r"\| `(\S+\.py)` \| (.*) \|", (ROOT / "docs/algorithm.md").read_text())
    assert len(rows) > 10
    for file, names in rows:
        defined = re.findall(r"def (\w+)", (ROOT / "python/otfs" / file).read_text())
        assert set(re.findall(r"\w+", names)) <= set(defined)


def test_the_api_page_lists_every_flat_name_and_no_other():
    flat, by_path = (ROOT / "docs/api.md").read_text().split("## By path")
    rows = "\n".join(re.findall(r"^\|.*", flat, re.MULTILINE))
    listed = set(re.findall(r"`((?!cfg\.)\w[\w.]*)", rows))
    missing = sorted(set(otfs.__all__) - listed)
    assert not missing, f"put {missing}, in backticks, in the table of docs/api.md that fits"
    for name in listed:
        pkgutil.resolve_name(f"gnuradio.otfs:{name}")
    for module, names in re.findall(r"^\| `(\S+)` \| (.*) \|", by_path, re.MULTILINE):
        for name in re.findall(r"\w+", names):
            pkgutil.resolve_name(f"gnuradio.otfs.dsp.{module}:{name}")


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(otfs.__path__, "gnuradio.otfs.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 5
    assert not any(result.failed for result in results)

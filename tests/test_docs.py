"""The examples in the README, the manual and the docstrings run, and their links lead somewhere."""

import doctest
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import napari_svdeblur as sv

ROOT = Path(__file__).parents[1]
PAGES = {
    str(p.relative_to(ROOT)): p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}

pytestmark = pytest.mark.filterwarnings("ignore::napari_svdeblur.errors.SvdeblurWarning")


def examples(name):
    return re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("name", list(filter(examples, PAGES)))
def test_a_pages_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(name)), name, "exec"), {"__name__": "example"})


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_links_resolve(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_docstrings_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = pkgutil.walk_packages(sv.__path__, "napari_svdeblur.")
    modules = [import_module(m.name) for m in found if ".gui" not in m.name]
    results = [doctest.testmod(module, extraglobs={"sv": sv}) for module in modules]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0


def test_every_public_name_is_in_the_reference():
    text = PAGES["docs/api.md"].read_text("utf-8")
    names = [*sv.__all__, *(f"psf.{name}" for name in sv.psf.__all__)]
    assert [name for name in names if not re.search(rf"`(sv\.)?{name}\b", text)] == []

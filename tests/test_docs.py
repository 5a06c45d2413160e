"""The manual's examples run, its links lead somewhere, and it keeps in step with the code."""

import doctest
import inspect
import re

import pytest

import rpe_fast
from docs.scripts import reference
from docs.scripts.examples import EXAMPLE, PAGES, ROOT, run_page, shows_output

TEXTS = {name: path.read_text("utf-8") for name, path in PAGES.items()}
PUBLIC = [name for name in rpe_fast.__all__ if name != "__version__"]


@pytest.mark.parametrize("page", [name for name, text in TEXTS.items() if EXAMPLE.search(text)])
def test_examples_run(page, tmp_path):
    """Outputs hold times and scores, so they are refreshed and not compared."""
    after = run_page(TEXTS[page], tmp_path)
    assert shows_output(after) == shows_output(TEXTS[page]) and "```text\n```" not in after


def anchors(path):
    prose = re.sub(r"(?ms)^```.*?^```", "", path.read_text("utf-8"))
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    assert {name for name in PAGES if f"(docs/{name})" not in TEXTS["README.md"]} == {"README.md"}


@pytest.mark.parametrize("page", ["api.md", "options.md"])
def test_generated_parts_are_up_to_date(page):
    assert "written by docs/scripts" in TEXTS[page]
    assert reference.refreshed(TEXTS[page]) == TEXTS[page], f"run `python -m docs.scripts {page}`"


def test_the_reference_has_every_public_name():
    assert sorted(name for names in reference.GROUPS.values() for name in names) == sorted(PUBLIC)


def documented(thing, title):
    listed = reference.entries(reference.sections(thing).get(title, ""))
    return {name.strip("*") for names in listed for name in names.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_lists_the_arguments_and_attributes(name):
    thing = getattr(rpe_fast, name)
    for own in (thing, *(member for _, member in reference.members(thing))):
        assert documented(own, "Args") == {one.name for one in reference.parameters(own)}, own
    if inspect.isclass(thing) and thing is not rpe_fast.Options:
        held = getattr(thing, "_fields", None) or getattr(thing, "__dataclass_fields__", ())
        assert documented(thing, "Attributes") >= set(held)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_an_example_that_runs(name):
    example = reference.sections(getattr(rpe_fast, name))["Example"]
    test = doctest.DocTestParser().get_doctest(example, {}, name, None, None)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted and not result.failed


def test_the_architecture_page_names_every_folder_and_no_other():
    named = set(re.findall(r"(?m)^\| `([\w/]+)/` \|", TEXTS["architecture.md"]))
    packages = {
        path.parent.relative_to(ROOT).as_posix()
        for top in ("rpe_fast", "kernels")
        for path in (ROOT / top).rglob("__init__.py")
        if not path.is_relative_to(ROOT / "rpe_fast/kernels")
    }
    assert packages - named == set()
    assert [folder for folder in named if not (ROOT / folder).is_dir()] == []


def test_the_files_that_the_architecture_page_names_exist():
    files = re.findall(r"`((?:rpe_fast|kernels|tests)/[\w/]+\.py)`", TEXTS["architecture.md"])
    assert files and [file for file in files if not (ROOT / file).exists()] == []

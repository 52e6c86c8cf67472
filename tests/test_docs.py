"""The manual: its examples run, its links and names resolve, and it describes this layout."""

import ast
import doctest
import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def read(path):
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page):
    namespace = {}
    for kind, example in re.findall(r"(?s)```(python|pycon)\n(.*?)```", read(page)):
        if kind == "python":
            exec(compile(example, page.name, "exec"), namespace)
        elif page.name != "api.md":  # whose examples run with their docstrings
            example = example.replace("\n\n", "\n<BLANKLINE>\n")
            shown = doctest.DocTestParser().get_doctest(example, namespace, page.name, None, 0)
            assert (
                not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
                .run(shown)
                .failed
            )
    for link in re.findall(r"\]\(([^)#]+)[^)]*\)", read(page)):
        assert link.startswith("http") or (page.parent / link).exists(), link


def test_the_reference_is_up_to_date():
    built = runpy.run_path(str(ROOT / "docs" / "build.py"))["reference"]()
    assert built == read(ROOT / "docs" / "api.md"), "run python docs/build.py"


def test_the_tests_that_the_methods_page_names_exist():
    source = "".join(map(read, (ROOT / "tests").rglob("*.py")))
    names = re.findall(r"`(test_\w+)`", read(ROOT / "docs" / "methods.md"))
    assert names
    assert [name for name in names if f"def {name}(" not in source] == []


def test_the_architecture_page_names_every_folder_and_only_files_that_exist():
    page, package = read(ROOT / "docs" / "architecture.md"), ROOT / "skrq"
    assert [p for p in package.rglob("*/__init__.py") if f"{p.parent.name}/`" not in page] == []
    named = re.findall(r"`([\w/]+\.py)`", page)
    assert [n for n in named if not any(package.rglob(n)) and not (ROOT / n).exists()] == []


def test_imports_point_down_the_layers():
    layers = ["_regressor", "_model", "_tables", "_inference", "_gaussian", "_process"]
    layers += ["_input", "_solver", "_utils"]
    for path in (ROOT / "skrq").rglob("*.py"):
        nodes = ast.walk(ast.parse(read(path)))
        imported = {
            n.module.split(".")[0] for n in nodes if isinstance(n, ast.ImportFrom) and n.module
        }
        top, inner = path.relative_to(ROOT).parts[1], ["results", "methods", "core"]
        assert "numba" not in imported or top == "_solver"
        if top in layers:
            assert imported.isdisjoint(layers[: layers.index(top)]), path
        if "_inference" in path.parts and path.parent.name in inner:
            assert imported.isdisjoint(inner[: inner.index(path.parent.name)]), path

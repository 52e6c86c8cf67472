"""The site's settings. Build it with ``sphinx-build -W docs build/html``."""

import inspect
import re

import skrq

project = html_title = "skrq"
release = skrq.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = exclude_patterns = ["api/templates"]

default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"  # The docstrings give types in words.
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
smartquotes = False  # Quoted values in docstrings must survive being copied.

html_theme = "pydata_sphinx_theme"
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {
    "header_links_before_dropdown": 7,
    "navbar_align": "left",
    # Recipes and the guide need this sidebar's width for their code.
    "secondary_sidebar_items": dict.fromkeys(["api/**", "evidence/*", "*"], ("page-toc",)),
}
html_sidebars = {page: [] for page in ("idea", "methods", "architecture")}
html_static_path, html_css_files = ["static"], ["site.css"]


def add_contents(app, page, source):
    """Make the navigation from an index page's table of links, which the repository shows too."""
    links = re.findall(r"(?m)^\| \[(.+?)\]\((.+?)\.\w+\)", source[0])
    if links and page.endswith("index"):
        entries = "\n".join(f"{title} <{target}>" for title, target in links)
        contents = f"\n```{{toctree}}\n:hidden:\n{entries}\n```\n\n"
        source[0] = re.sub(r"(?m)^(?=## )|\Z", contents, source[0], count=1)


def skip_foreign(app, what, name, member, skip, options):
    """Leave out what scikit-learn documents, and attributes, which the class's docstring lists."""
    if what == "module":
        return None
    is_ours = inspect.isfunction(member) and inspect.unwrap(member).__module__.startswith("skrq")
    return skip or name.endswith("_request") or not is_ours


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_foreign)

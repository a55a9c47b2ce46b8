"""Sphinx's settings. Build with `sphinx-build -W docs build/manual`, which needs no network.

The pages hold no directives, so that they read as plain Markdown too. `add_directives` makes
the menu from the links in index.md, and the API reference from the comments in api.md.
"""

import re

import faintfit

project = "faintfit"
author = copyright = "The faintfit developers"
release = faintfit.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
default_role = "literal"
highlight_language = "text"
smartquotes = False  # strings and options in docstrings must stay as they are typed
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme = "furo"
html_title = f"faintfit {release}"
html_theme_options = {"light_css_variables": {"code-font-size": "72%"}}  # 100 columns then fit

# Of these classes, the other members serve the package itself.
MEMBERS = {
    "Catalog": "load, table, result, export",
    "Observation": "from_arrays",
    "Population": "load, from_dict, to_dict, table, export, plot",
    "Result": "plot, light_curve, script, save, load, to_dict, from_dict",
}
RETURNED = ("Catalog", "Observation", "Population", "Result")  # so their constructors are left out


def toctree(caption, pages):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"])


def menu(index, all_pages):
    """A section for each of the index's headings, and one for any page that it leaves out."""
    sections, listed = [], {"index"}
    for section in index.split("\n## ")[1:]:
        linked = dict.fromkeys(re.findall(r"\]\(([\w-]+)\.md\)", section))
        if pages := [page for page in linked if page not in listed]:
            sections.append(toctree(section.partition("\n")[0], pages))
        listed.update(pages)
    if others := sorted(all_pages - listed):
        sections.append(toctree("More", others))
    return "".join(sections)


def autodoc(comment):
    lines = []
    for name in comment[1].split():
        kind = "class" if isinstance(getattr(faintfit, name), type) else "function"
        lines.append(f".. auto{kind}:: faintfit.{name}{'()' if name in RETURNED else ''}")
        if name in MEMBERS:
            lines += [f"   :members: {MEMBERS[name]}", "   :inherited-members:"]
        lines.append("")
    return "\n".join(["```{eval-rst}", *lines, "```"])


def add_directives(app, page, source):
    if page == "index":
        source[0] += menu(source[0], app.env.found_docs)
    source[0] = re.sub(r"<!-- docstrings: (.*?) -->", autodoc, source[0])


def setup(app):
    app.connect("source-read", add_directives)

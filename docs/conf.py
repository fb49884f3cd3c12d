"""The manual as a site: `make docs`. The README is its front page, and the README's table its navigation."""

from __future__ import annotations

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

project = html_title = "gasgrid-pypsa"
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "config/**.md"]
exclude_patterns = [".*", "site"]

extensions = ["myst_parser"]
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
html_theme = "furo"
html_show_copyright = False
html_copy_source = False


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """A page that the table leaves out is then in no toctree, which fails the build."""
    if page == root_doc:
        for caption, links in re.findall(r"^\| ([^|]+) \| (\[.*) \|$", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\]\(([^)#]+)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    from pygments.lexers import PythonLexer, TextLexer

    app.add_lexer("csv", TextLexer)
    app.add_lexer("snakemake", PythonLexer)
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)

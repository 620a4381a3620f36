"""Sphinx's settings for the manual. ``make docs`` builds it.

Sphinx's source folder starts empty. ``pages`` fills it from the README and ``docs/``, ``reference``
from the public names, and sphinx-gallery from ``examples/gallery/``.
"""

import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS
from pygments.lexers import BashLexer, TextLexer
from sphinx.application import Sphinx

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT))

import dbnpomdp  # noqa: E402
from docs.site import pages, reference  # noqa: E402

project = html_title = "dbnpomdp"
release = dbnpomdp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "sphinx_gallery.gen_gallery"]
exclude_patterns = [pages.DOWNLOADS]

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False
myst_heading_anchors = 4
smartquotes = False  # it would turn the -- of a flag into a dash

# The docstrings give the types in words.
autodoc_typehints = "none"
add_module_names = False
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
# numpydoc's own aliases lead to other projects' manuals, whose indexes would need the network.
numpydoc_xref_aliases = {word: word for word in DEFAULT_LINKS} | reference.CLASSES

sphinx_gallery_conf = {
    "examples_dirs": str(pages.GALLERY),
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "backreferences_dir": "backreferences",
    "doc_module": ("dbnpomdp",),
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "image_srcset": ["2x"],
}


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.add_lexer("console", BashLexer)  # the pages write commands with no prompt
    app.connect("autodoc-process-docstring", reference.unlink_attributes, priority=900)
    pages.write_pages(Path(app.srcdir))
    reference.write_reference(Path(app.srcdir))

"""Sphinx's settings. The source folder is the repository's root, so that links work there too."""

import sys
from pathlib import Path

import densitystack

sys.path.insert(0, str(Path(__file__).parent))

project = "densitystack"
release = densitystack.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "render_reference"]

root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/**"]
myst_heading_anchors = 3
nitpicky = True

smartquotes = False
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
python_maximum_signature_line_length = 200
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"densitystack {release}"
html_show_copyright = False
html_copy_source = False

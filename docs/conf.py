"""Sphinx's settings. `make docs` builds the site, and fails on any warning."""

import sys
from pathlib import Path

from tapwise import __version__

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project, release, copyright = "tapwise", __version__, "the tapwise authors"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "offline_site"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
highlight_language = "text"

# The examples run at every build. An error, or a warning that they print, fails it.
nb_execution_mode, nb_execution_timeout = "force", 600
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_output_stderr = "warn"

default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "groupwise"
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "tapwise"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["tools/site.css"], ["site.css"]
html_copy_source = html_show_copyright = False

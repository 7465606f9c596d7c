"""The settings of the site. `make docs` builds it."""

import tris_gym

project, author, release = "tris-gym", "The tris-gym developers", tris_gym.__version__
copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_sourcelink = "furo", f"tris-gym {release}", False
html_static_path, html_css_files = ["_static"], ["tables.css"]

# The pages are written as GitHub reads them, too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the -- of a flag into a dash.

default_role = "literal"  # Docstrings put names in single backticks.
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"  # The docstrings give shapes and units, which types cannot.
napoleon_use_ivar = True
maximum_signature_line_length = 70

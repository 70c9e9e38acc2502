"""Build the manual with: sphinx-build --fail-on-warning docs site"""

from spaiprec import __version__ as release  # noqa: F401

project = "spaiprec"
copyright = "2026, the spaiprec developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1150px"}

"""Sphinx's settings. The source folder is the repository, so that links work there and here."""

from bayes_shadow import __version__

project, author, release = "bayes_shadow", "The bayes_shadow project", __version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autosummary", "sphinx_copybutton"]
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "models/README.md", "CONTRIBUTING.md"]
include_patterns += ["bayes_shadow/data/bundle/SOURCES.md"]
exclude_patterns = ["docs/templates"]
# The theme looks for templates from here, and autosummary from the source folder.
templates_path = ["templates", "docs/templates"]
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# `make notebooks` stores the outputs, and CI runs the notebooks by themselves.
nb_execution_mode = "off"

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = html_show_sourcelink = False
html_extra_path = ["templates/index.html"]
html_static_path = ["templates/tables.css"]
html_css_files = ["tables.css"]
html_theme_options = {
    "navbar_center": [],
    "secondary_sidebar_items": {
        "docs/validation-*": ["page-toc"],
        "docs/generated/*": ["page-toc"],
    },
}
html_sidebars = {"**": ["contents"]}

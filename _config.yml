title: Predicting iterative MIMO detection
author: The efaa contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "**/.*", _build, figures, "**/__pycache__"]

execute:
  execute_notebooks: force
  timeout: 600
  stderr_output: remove

parse:
  myst_enable_extensions: [dollarmath]

html:
  home_page_in_navbar: true

sphinx:
  extra_extensions: [sphinx-mathjax-offline, sphinx.ext.autodoc, sphinx.ext.napoleon]
  local_extensions:
    attempts: book/_ext
    equation_links: book/_ext
    listings: book/_ext
    pages: book/_ext
    search: book/_ext
    section_names: book/_ext
    typography: book/_ext
  recursive_update: true
  config:
    autodoc_typehints: none
    # A copy button takes the commands of a session, without their prompts and their output.
    copybutton_prompt_text: '\$ |>>> |\.\.\. '
    copybutton_prompt_is_regexp: true
    copybutton_line_continuation_character: \
    html_context: {default_mode: auto}
    html_static_path: [book/_static]
    html_css_files: [book.css, explorer.css, listings.css, attempts.css, print.css]
    html_js_files:
      [maths.js, detector.js, measure.js, views.js, calculator.js, plots.js, explorer.js, search.js,
       tanner.js, python.js, editor.js, listings.js]
    html_theme_options:
      navbar_persistent: []
    # Centred equations would reserve room for their number on both sides, which a phone lacks.
    mathjax3_config:
      chtml: {displayAlign: left, displayIndent: 0.5em}
    myst_heading_anchors: 3
    # These anchors are plain HTML, which works outside the site too. Sphinx cannot see them; the tests check them.
    nitpick_ignore_regex: [[myst, "(eq|ref|verdict)-.*"]]
    nb_execution_raise_on_error: true
    napoleon_use_param: false
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    nb_render_markdown_format: myst
    # Show the kernel-free form of each widget, and load no widget scripts from the network.
    nb_ipywidgets_js: {}
    nb_mime_priority_overrides: [[html, application/vnd.jupyter.widget-view+json, null]]

site_name: episweep
use_directory_urls: false  # so that the pages also work when opened from a folder
hooks: [docs/site.py]
exclude_docs: |
  site.py
  __pycache__
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_source: false, show_bases: false, docstring_options: {warnings: false}}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - recipes.md
      - gallery.md
      - glossary.md
  - Files:
      - model-files.md
      - sbml.md
      - study-files.md
      - outputs.md
      - tables.md
      - results.md
  - Methods:
      - integration.md
      - chance.md
      - reproduction-numbers.md
      - equilibria.md
      - sensitivity.md
      - fitting.md
      - policy.md
      - optimal-control.md
      - explain.md
      - reports.md
      - clusters.md
  - Reference:
      - commands.md
      - api.md
      - docstrings.md
      - papers.md
      - performance.md
      - limits.md
      - upgrading.md
      - architecture.md

site_name: bayes-rded
site_description: Bayesian delay dynamics for panels
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/pages.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start: index.md
  - Guides:
      - tutorial.md
      - which-model.md
      - laws.md
      - growth.md
      - one-series.md
      - yes-or-no.md
      - counts.md
  - Using it:
      - your-data.md
      - model.md
      - dependence.md
      - settings.md
      - diagnostics.md
      - figures.md
      - comparison.md
      - forecasts.md
      - simulation.md
      - pymc.md
  - Notebooks: []  # docs/pages.py fills this in
  - Method and evidence:
      - methods.md
      - other-tools.md
      - benchmarks.md
      - replication.md
      - covid-data.md
  - Reference:
      - glossary.md
      - api.md
      - reference.md
      - commands.md
      - file-format.md
      - changelog.md
  - Contributing:
      - architecture.md

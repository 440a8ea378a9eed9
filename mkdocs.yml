site_name: silvafit
site_dir: build/site
use_directory_urls: false  # so that the pages also open as files
exclude_docs: "*.py*"
hooks: [docs/hooks.py]
watch: [README.md, python]
extra_css: [site.css]

strict: true
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}

theme:
  name: material
  font: false
  icon: {logo: material/pine-tree}
  palette: {primary: teal}
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - autorefs: {link_titles: false}
  - mkdocstrings:
      enable_inventory: false
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false  # The sources are read, so nothing need be compiled.
            extensions: [docs/hooks.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list

nav:
  - Overview: index.md
  - Installing: installing.md
  - Release notes: releases.md
  - Guides:
      - Biomass: biomass.md
      - Field trials: trials.md
      - Mortality and counts: families.md
      - Published equations: equations.md
      - Non-linear fits and systems: nonlinear.md
      - Growth curves: growth-curves.md
      - Choosing a model: choosing.md
      - Stands: stands.md
      - Inventories and change: change.md
      - The mill: mill.md
      - Log grades: grades.md
      - Coming from R: from-r.md
  - Reference:
      - Mixed models: mixed-models.md
      - Formulas: formulas.md
      - Variance models: variance-models.md
      - Uncertainty: uncertainty.md
      - Tables and files: tables.md
      - Saving and loading: saving.md
      - Plots: plots.md
      - The command: command.md
      - scikit-learn: scikit-learn.md
      - The backend: backend.md
      - C, C# and C++: cpp.md
      - Limits: limits.md
      - Python API: reference.md
  - How it works:
      - Methods: methods.md
      - Performance: performance.md
      - The mill's store: mill-store.md
      - Architecture: architecture.md
      - Data and papers: sources.md

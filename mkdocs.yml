site_name: sovjax
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from another site
hooks: [docs/site_hooks.py]
exclude_docs: "*.py"
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            inherited_members: true
            show_bases: false
            filters: ["!^_"]
            docstring_section_style: list
nav:
  - index.md
  - Tutorials:
      - tutorials/rank-countries.md
      - tutorials/curve-from-bonds.md
      - tutorials/local-currency-cds.md
      - tutorials/batch-and-sample.md
  - Using it:
      - models.md
      - commands.md
      - reading.md
      - files.md
      - fitting.md
      - screening.md
      - priors.md
      - monitor.md
      - verdicts.md
      - report.md
      - nowcast.md
      - backtest.md
      - sampling.md
      - desk.md
      - var.md
      - scale.md
      - gpu.md
      - python.md
      - new-model.md
  - The models:
      - cdfx.md
      - fx-barrier.md
      - two-factor.md
      - reserves.md
      - strategic-default.md
      - hazard-curve.md
      - bond-curves.md
      - basis.md
      - global-factor.md
      - papers.md
  - Reference:
      - conventions.md
      - bonds.md
      - reference.md
      - speed.md
      - accuracy.md
      - development.md
      - changelog.md

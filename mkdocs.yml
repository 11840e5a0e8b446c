site_name: sovjax
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would come from another site
  navigation_depth: 2
extra_css: [site.css]
markdown_extensions:
  - codehilite: {guess_lang: false, noclasses: true}
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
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
  - Start here:
      - What sovjax is: index.md
      - models.md
      - glossary.md
  - Tutorials:
      - Rank countries from CDS: tutorials/rank-countries.md
      - Get a curve from bonds: tutorials/curve-from-bonds.md
      - Price a local-currency CDS: tutorials/local-currency-cds.md
      - Calibrate and sample in JAX: tutorials/batch-and-sample.md
  - Your data:
      - Reading vendors' files: reading.md
      - Panels and result files: files.md
      - screening.md
      - Market conventions: conventions.md
  - Fits and their results:
      - fitting.md
      - report.md
      - verdicts.md
      - monitor.md
      - "Priors: what nobody quotes": priors.md
      - "Nowcasts: missing quotes": nowcast.md
      - backtest.md
      - Sampling a posterior: sampling.md
  - Prices and risk:
      - desk.md
      - var.md
      - basis.md
  - The models:
      - Hazard curve from CDS: hazard-curve.md
      - Hazard curve from bonds: bond-curves.md
      - Global factor: global-factor.md
      - "CDFX: options and CDS": cdfx.md
      - FX barrier: fx-barrier.md
      - Two-factor barrier: two-factor.md
      - Strategic default: strategic-default.md
      - Reserves: reserves.md
      - papers.md
  - Python and JAX:
      - Using it from Python: python.md
      - Bonds in Python: bonds.md
      - scale.md
      - gpu.md
      - new-model.md
  - Notebooks:
      - notebooks/morning-on-the-desk.md
      - notebooks/gradients-and-hedges.md
      - notebooks/debt-strategy.md
  - Reference:
      - commands.md
      - Every Python name: reference.md
      - accuracy.md
      - speed.md
      - development.md
      - changelog.md

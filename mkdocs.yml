site_name: nkbayes
site_description: Bayesian estimation of nonlinear DSGE models with bond yields
use_directory_urls: false  # so that the built site also opens from a folder
strict: true
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
exclude_docs: hooks.py
hooks: [docs/hooks.py]
extra_css: [style.css]
watch: [nkbayes, notebooks]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.tabs]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            filters: ["!^_"]
            show_signature_annotations: false

nav:
  - Start:
      - index.md
      - Tutorial: tutorial.md
  - How to:
      - how-to/data.md
      - how-to/model.md
      - how-to/dynare.md
      - how-to/identify.md
      - how-to/runs.md
      - how-to/compare.md
      - how-to/pymc.md
      - how-to/point-estimates.md
      - how-to/cluster.md
  - Method:
      - method/models.md
      - method/solvers.md
      - method/objective.md
      - method/evaluation.md
      - method/sampling.md
      - method/results.md
      - method/comparison.md
      - method/standard-errors.md
  - Findings:
      - findings/performance.md
      - findings/accuracy.md
      - findings/coverage.md
      - findings/replication.md
  - Gallery:
      - gallery/1-sample-and-diagnose.md
      - gallery/2-term-premia-and-responses.md
      - gallery/3-compare-variants.md
      - gallery/4-reproduce-the-paper.md
      - gallery/5-your-own-model.md
      - gallery/6-from-a-mod-file.md
  - Reference:
      - reference/python.md
      - Commands: reference/commands.md
      - reference/results.md
      - reference/objective.md
      - reference/models.md
      - reference/data.md
      - reference/dynare.md
      - reference/dynare-estimation.md
      - reference/runs.md
      - Tables:
          - reference/replication.md
          - reference/replication-companions.md
          - reference/monte-carlo.md
          - reference/accuracy.md
  - contributing.md

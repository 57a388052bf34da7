site_name: tsdsl
site_description: Yield-curve models as short specs
use_directory_urls: false  # so that the pages open from a folder, without a server
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false  # the default fonts come from the network
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - From a paper to a table: write-a-model.md
  - How to:
      - Publish a term premium: publish-a-premium.md
      - Run a scenario: stress-test.md
      - Hold a forecast contest: backtest.md
      - Read your data: data.md
      - Fit a curve to bonds: bonds.md
      - Compare models: compare-models.md
      - Know when not to trust a fit: review.md
  - Models:
      - Factor models: factor-models.md
      - Arbitrage-free models: arbitrage-free.md
      - Ties and formulas: formulas.md
      - The literature: literature.md
      - Premia and expectations: premia.md
      - Inflation and the long run: long-run.md
      - Estimation: estimation.md
      - Forecasts: forecasts.md
  - Reference:
      - Specs and commands: spec.md
      - Every key: reference.md
      - Tables, figures and runs: results.md
      - Python: python.md
      - Diagnostics: diagnostics.md
      - Combinations: combinations.md
      - Plugins: plugins.md
      - Replication: replication.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md

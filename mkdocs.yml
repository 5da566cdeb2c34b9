site_name: jaxsoc
site_description: Optimal intraday power trading for wind producers, in JAX

theme:
  name: mkdocs
  highlightjs: false  # The site loads nothing from other hosts. Pygments colours the code.

plugins: [search]
extra_css: [site.css]
hooks: [docs/mathml.py]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - A desk's jobs:
      - desk/start.md
      - desk/files.md
      - desk/calibration.md
      - desk/balancing.md
      - desk/bidding.md
      - desk/live.md
      - desk/portfolio.md
      - desk/model.md
  - The paper:
      - paper/start.md
      - paper/model.md
      - paper/solvers.md
      - paper/calibration.md
      - paper/backtesting.md
      - paper/studies.md
      - paper/differences.md
  - Reference:
      - reference/commands.md
      - reference/keys.md
      - reference/python.md
      - reference/formats.md
      - reference/strategies.md
      - reference/glossary.md
      - reference/machines.md
      - benchmarks.md
      - reference/contributing.md

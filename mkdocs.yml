site_name: parkopt
site_description: Parking prices and curb use, as Pyomo models

# The site opens from a folder, without a network.
use_directory_urls: false
plugins: []  # the search needs a web server
theme:
  name: readthedocs
  highlightjs: false  # it comes from a CDN
  navigation_depth: 2
extra_css: [manual.css]
markdown_extensions:
  - codehilite: {guess_lang: false, noclasses: true}

hooks: [docs/outside_links.py]
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorials:
      - your-own-city.md
      - python.md
      - teaching.md
  - How to bring data:
      - calibration.md
      - city-files.md
      - importing.md
      - curb-inventories.md
  - How to study it:
      - live-page.md
      - report.md
      - sweeps.md
      - exporting.md
      - predictive-control.md
  - How to change a model:
      - editing.md
      - recipes/charging-lot.md
      - recipes/curb-use.md
      - recipes/cordon.md
      - recipes/robust-fees.md
      - recipes/link-time.md
      - recipes/mfd.md
      - recipes/control.md
      - recipes/new-model.md
      - recipes/solver.md
      - recipes/sensitivity.md
      - recipes/estimation.md
  - The models:
      - choosing.md
      - city-day.md
      - parking-equilibrium.md
      - lot-search.md
      - tariff-design.md
      - mfd-pricing.md
      - curb-and-garage.md
      - curb-allocation.md
      - curb-plan.md
  - Reference:
      - cases.md
      - reference.md
      - results.md
      - api.md
      - modelling.md
      - solvers.md
      - validation.md
      - benchmarks.md

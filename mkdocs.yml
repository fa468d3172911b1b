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
  - Models:
      - choosing.md
      - city-day.md
      - parking-equilibrium.md
      - lot-search.md
      - tariff-design.md
      - mfd-pricing.md
      - Curb and garage: curb-and-garage.md
      - curb-allocation.md
      - curb-plan.md
  - Use:
      - your-own-city.md
      - live-page.md
      - cases.md
      - importing.md
      - curb-inventories.md
      - exporting.md
      - calibration.md
      - city-files.md
      - results.md
      - report.md
      - sweeps.md
      - predictive-control.md
      - teaching.md
  - Edit:
      - editing.md
      - recipes/link-time.md
      - recipes/cordon.md
      - recipes/charging-lot.md
      - recipes/mfd.md
      - recipes/control.md
      - recipes/robust-fees.md
      - recipes/curb-use.md
      - recipes/new-model.md
      - recipes/solver.md
      - recipes/sensitivity.md
      - recipes/estimation.md
  - Reference:
      - api.md
      - reference.md
      - modelling.md
      - solvers.md
      - validation.md
      - benchmarks.md

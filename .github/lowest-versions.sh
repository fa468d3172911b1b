#!/usr/bin/env bash
# A smoke test on the lowest versions that pyproject.toml declares. It needs uv, and Python 3.11 for the oldest wheels.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

uv venv -q --python 3.11 "$scratch/venv"
source "$scratch/venv/bin/activate"
uv pip install -q --resolution lowest-direct --only-binary :all: -r pyproject.toml --extra city --extra cluster
uv pip install -q --no-deps -e .
uv pip freeze -q --exclude-editable >"$scratch/lowest.txt"
uv pip install -q --constraint "$scratch/lowest.txt" hypothesis jsonschema openpyxl pounce-solver pytest pytest-xdist pyyaml

parkopt --help >/dev/null
parkopt import osm --help >/dev/null
parkopt demo --out "$scratch/demo"
parkopt run detroit-curb --scenario static --out "$scratch/curb"
parkopt run two-regions --scenario feedback --out "$scratch/regions"
parkopt sweep three-lots --vary demand_scale=0.5,1 --out "$scratch/sweep"
pytest -q -p no:cacheprovider "$@" tests/cases tests/exporters tests/importers tests/solvers/test_pyomo_private.py \
    tests/solvers/test_like_pyomo.py tests/solvers/test_large.py tests/assignment/test_column_generation.py \
    tests/studies/test_sweeps.py::test_a_dask_cluster_needs_no_case_model_file_or_solver_profile

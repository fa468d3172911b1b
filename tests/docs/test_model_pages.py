"""Each model's page names the components of the built model, and no others."""

import re
from functools import cache

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.visitor import identify_variables
from pyomo.mpec import Complementarity

import parkopt
from parkopt.engine import bundled
from parkopt.solvers.compile.relations import sides
from tests.docs.test_docs import ROOT, blocks

MFD_EXTRAS = {"information_lag_min": 5, "total_spaces": 12000, "max_fee_step_per_h": 1, "max_curb_occupancy": 0.9}
# By model: an example, and parameters that between them bring out every component.
VARIANTS = {
    "city_day": ("market-town", [{"policy": "tariff", "revenue_floor": 1, "max_cost_rise": 0.1}]),
    "parking_equilibrium": ("three-lots", [{}, {"system_optimum": True}]),
    "lot_search": ("three-lots", [{"diversion_paths": "equilibrium", "logit_per_min": 1}]),
    "tariff_design": ("three-lots", [{"city_garages": True, "revenue_floor": 1, "max_cost_rise": 0.1}]),
    "mfd_pricing": (
        "two-regions",
        [{"horizon_min": 30, "policy": policy} | MFD_EXTRAS for policy in ("competition", "feedback")]
        + [{"horizon_min": 30, "policy": "constant", "fee_step": 1, "fixed_stay": True}],
    ),
    "curb_and_garage": (
        "zurich-day",
        [
            {"horizon_min": 30, "optimise_fees": True, "garage_limit_min": 600, option: True}
            for option in ("drivers_keep_stay", "first_spaces_stay_taken")
        ],
    ),
    "curb_plan": ("high-street", [{"policy": "dynamic", "max_changes": 3}]),
    "curb_allocation": ("detroit-curb", [{"slice_min": 60, "policy": "static", "max_uses_per_face": 2}]),
}
NAME = r"[a-z]\w*"
# Names on the pages that are neither components, inputs, scenarios nor metrics.
OTHER_NAMES = {"billed_", "build_faces", "control_steps", "face_changes", "search_flow", "zone_counts"}
OTHER_NAMES |= {"fee_today_per_h", "occupancy_weak", "occupancy_strong", *bundled.models()}
OTHER_NAMES |= {"occupancy_least", "occupancy_most", "same_zone", "other_zones", "free_streets"}
OTHER_NAMES |= {
    "peak_start",
    "at_limit",
    "build_program",
    "cumulative_benefit",
    "from_face",
    "to_face",
    "pick_up",
    "lot_id",
}
OTHER_NAMES |= {"long_walks", "short_walks", "long_stays", "short_stays", "unseen_stays"}
each_model = pytest.mark.parametrize("name", bundled.models())


def page_of(name):
    return ROOT / "docs" / f"{name.replace('_', '-')}.md"


@cache
def built(name):
    example, variants = VARIANTS[name]
    case = parkopt.load_case(example, name)
    models = [parkopt.build(case, parameters=parameters) for parameters in variants]
    if name == "curb_allocation":
        models.append(models[0].build_faces(models[0].district, dict.fromkeys(models[0].spaces, 0)))
    return models


def components(name, kinds=None):
    return {each.name for model in built(name) for each in model.component_objects(kinds, descend_into=False)}


def inputs(name):
    formulation = built(name)[0].parkopt.case.formulation
    return {
        *formulation.Parameters.model_fields,
        *(each.name for table in formulation.TABLES for each in table.columns),
    }


def equations(name):
    """By component: an entry begins with its name at the margin, and goes on over indented lines."""
    text = "".join(block.text for block in blocks(page_of(name)) if block.language == "text")
    return [(entry[1], entry[0]) for entry in re.finditer(rf"^({NAME}).*\n(?: .*\n)*", text, re.MULTILINE)]


def in_component_columns(text):
    for table in re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE):
        header, *rows = ([cell.strip() for cell in row.split("|")] for row in table.splitlines())
        if "Component" in header:
            yield from re.findall(rf"`({NAME})`", " ".join(row[header.index("Component")] for row in rows))


@each_model
def test_what_a_page_names_exists(name):
    text = page_of(name).read_text(encoding="utf-8")
    named = {*dict(equations(name)), *in_component_columns(text)}
    assert named
    assert named - components(name) == set()

    section = "".join(re.findall(r"^## Equations\n(.*?)^## ", text, re.DOTALL | re.MULTILINE))
    used = re.findall(rf"`({NAME})[`\[]", section)
    used += [word for _, entry in equations(name) for word in re.findall(r"\b[a-z]+_\w+", entry)]
    assert set(used) - components(name) - inputs(name) == set()

    case = built(name)[0].parkopt.case
    known = {*components(name), *inputs(name), *case.scenarios, *case.formulation.METRICS, *OTHER_NAMES}
    assert set(re.findall(r"`([a-z]+_\w*)[`\[]", text)) - known == set()


@each_model
def test_every_condition_is_on_its_page(name):
    kinds = (pyo.Constraint, Complementarity, pyo.Objective)
    conditions = components(name, kinds)
    if name == "tariff_design":  # its page refers to the equilibrium's for these
        conditions -= components("parking_equilibrium", kinds)
    heads = set(dict(equations(name)))
    quoted = re.findall(rf"`({NAME})`", page_of(name).read_text(encoding="utf-8"))
    assert conditions - heads - {f"{head}_equation" for head in heads} - set(quoted) == set()


@pytest.mark.parametrize("name", ["parking_equilibrium", "lot_search", "city_day"])
def test_conditions_have_the_partners_that_their_page_says(name):
    pairs = [(head, found[1]) for head, entry in equations(name) if (found := re.search(rf"⊥ +({NAME})", entry))]
    assert pairs
    for head, partner in pairs:
        for condition in built(name)[0].component(head).values():
            assert [each.parent_component().name for each in identify_variables(sides(condition)[1])] == [partner], head

"""From today's fees and the market's to a tariff, and the studies that go with it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from parkopt import runner
from parkopt.cases.case import Case
from parkopt.errors import InfeasibleError, InputError, ModelError, NotConvergedError
from parkopt.results.result import Check
from parkopt.solvers.bilevel import Response, held
from parkopt.solvers.dispatch import solve_problem
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.problems import begin_at, equilibrium_of, plain_rows
from parkopt.solvers.residuals import residual_check
from parkopt.solvers.task import Task
from parkopt.tariffs import zones
from parkopt.tariffs.search import TOLERANCE, Search, Tariffs, Trial

_AIM, _TIME_COST, _REVENUE, _SOCIAL_COST, _FIRST_LIMIT = range(5)  # places among the outcomes
_MARKET = {"curb_pricing": "market", "garage_pricing": "market", "target_occupancy": 1.0}
_LIMIT_CHECK = 1e-6


@dataclass
class _Yardstick:
    """An ordinary equilibrium to measure a tariff against."""

    fees: dict[str, float]  # by the city's lots
    class_cost: dict[str, float]
    social_cost: float


def require_consistent(case: Case, parameters: Any) -> None:
    if not parameters.optimise:
        return
    if parameters.system_optimum:
        raise InputError("system_optimum: it has no fees to choose; set optimise = false")
    low, high = _on_steps(parameters.fee_min_per_h, parameters.fee_max_per_h, parameters.fee_step)
    if low > high:
        steps = f" that is a multiple of fee_step = {parameters.fee_step:g}" if parameters.fee_step else ""
        raise InfeasibleError(
            f"No fee{steps} is at least fee_min_per_h = {parameters.fee_min_per_h:g} "
            f"and at most fee_max_per_h = {parameters.fee_max_per_h:g}"
        )


def procedure(model: pyo.ConcreteModel, task: Task) -> Outcome | None:
    parameters = model.parkopt.parameters
    if not parameters.optimise:
        return None
    today, market = _yardstick(model, {}, task.progress), _yardstick(model, _MARKET, task.progress)
    designer = _Designer(model, today, market, task.progress)
    best = designer.design(parameters.max_solves)
    tables = {"frontier": designer.frontier(best)} if parameters.frontier_points else {}
    if parameters.compare_zones:
        tables["zone_counts"] = _zone_counts(model, today, market, task.progress)

    for variable, fee in zip(designer.decisions, best.fees.tolist(), strict=True):
        variable.set_value(fee)
    with held(designer.decisions):
        drivers = equilibrium_of(model, [])
        outcome = solve_problem(drivers, profile := task.profile("mcp"), task.options, task.progress)
        residual = residual_check(drivers)
    # Where the equilibrium is not unique, another solver may find one that breaks a limit.
    excess, name = designer.largest_excess()
    outcome.check = residual if excess <= _LIMIT_CHECK else Check("excess over a limit", excess, _LIMIT_CHECK, name)
    outcome.solver, outcome.optimality = f"cutting planes, then {outcome.solver or profile.name}", "best found"
    outcome.tables, tried = tables, designer.tariffs.tried
    outcome.metrics = {"tariffs_tried": len(tried)}
    if not math.isnan(share := _share_of_gain(pyo.value(model.social_cost), today, market)):
        outcome.metrics["share_of_gain"] = share
    if failures := sum(trial is None for trial in tried.values()):
        outcome.notes.append(f"No equilibrium was found at {failures} of the {len(tried)} tariffs tried")
    return outcome


def _on_steps(low: float, high: float, step: float) -> tuple[float, float]:
    return (math.ceil(low / step - 1e-9) * step, math.floor(high / step + 1e-9) * step) if step else (low, high)


def _rebuilt(model: pyo.ConcreteModel, overrides: dict[str, Any]) -> pyo.ConcreteModel:
    origin = model.parkopt
    return runner.build(origin.case, origin.scenario, origin.overrides | overrides)


def _yardstick(model: pyo.ConcreteModel, overrides: dict[str, Any], progress: Progress) -> _Yardstick:
    other = _rebuilt(model, overrides | {"optimise": False})
    runner.solve(other, progress=lambda line: progress(f"{'market' if overrides else 'present'} fees, {line}"))
    return _Yardstick(
        {lot: other.fee[lot].value for lot in other.city_lots},
        {name: pyo.value(cost) for name, cost in other.class_cost.items()},
        pyo.value(other.social_cost),
    )


def _share_of_gain(social_cost: float, today: _Yardstick, market: _Yardstick) -> float:
    gain = today.social_cost - market.social_cost
    return (today.social_cost - social_cost) / gain if gain > 1e-6 * abs(today.social_cost) else math.nan


def _zone_counts(model: pyo.ConcreteModel, today: _Yardstick, market: _Yardstick, progress: Progress) -> pd.DataFrame:
    """Each zoning starts from the fees of the one that it subdivides, and so is never worse."""
    parameters, rows, fees = model.parkopt.parameters, [], None
    for count in sorted(set(parameters.compare_zones)):
        designer = _Designer(_rebuilt(model, {"zones": count}), today, market, progress)
        try:
            best = designer.design(parameters.max_solves // 3, fees)
        except InfeasibleError:
            rows.append((count, math.nan, math.nan, math.nan))
            continue
        fees = dict(zip(designer.model.city_lots, designer.membership @ best.fees, strict=True))
        share = _share_of_gain(best.values[_SOCIAL_COST], today, market)
        rows.append((count, share, best.values[_TIME_COST], best.values[_REVENUE]))
    return pd.DataFrame(rows, columns=["zones", "share_of_gain", "time_cost", "city_revenue"])


class _Designer:
    def __init__(self, model: pyo.ConcreteModel, today: _Yardstick, market: _Yardstick, progress: Progress) -> None:
        self.model, self.parameters, self._yardsticks = model, model.parkopt.parameters, (today, market)
        if self.parameters.zones:
            zone_of = zones.proposed(model.network, market.fees, self.parameters.zones)
            model.in_zone.store_values({(lot, zone): int(zone_of[lot] == zone) for lot, zone in model.in_zone})
        model.cost_today.store_values(today.class_cost)
        self.membership = np.array(
            [[model.in_zone[lot, zone].value for zone in model.zones] for lot in model.city_lots]
        )
        self.decisions, self.rows = list(model.zone_fee.values()), plain_rows(model)
        ranges = np.array([self._range_of(variable) for variable in self.decisions])
        for variable, (low, _) in zip(self.decisions, ranges, strict=True):
            begin_at(variable, low)
        aims = list(model.component_data_objects(pyo.Objective, active=True))
        if len(aims) != 1:
            raise ModelError(f"a tariff needs one active objective, not {len(aims)}")
        outcomes = [aims[0].expr * int(aims[0].sense), model.time_cost_of_trips, model.city_revenue, model.social_cost]
        response = Response(model, self.decisions, [*outcomes, *(row.body for row in self.rows)])

        def respond(fees: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
            progress(f"tariff {len(self.tariffs.tried) + 1}: {', '.join(f'{fee:.2f}' for fee in fees)}")
            return response(fees)

        self.tariffs: Tariffs = Tariffs(respond, ranges[:, 0], ranges[:, 1], self.parameters.fee_step)
        self.lower = np.array([*[-np.inf] * _FIRST_LIMIT, *(row.lower for row in self.rows)])
        self.upper = np.array([*[np.inf] * _FIRST_LIMIT, *(row.upper for row in self.rows)])
        self._outcome = np.eye(len(self.lower))

    def design(self, solves: int, lot_fees: dict[str, float] | None = None) -> Trial:
        """Given `lot_fees` to start from, it does not scan."""
        starts = [each.fees for each in self._yardsticks] + ([lot_fees] if lot_fees else [])
        means = [list(fees.values()) @ self.membership / self.membership.sum(axis=0).clip(min=1) for fees in starts]
        search = Search(self.tariffs, self._outcome[_AIM], self.lower, self.upper, solves)
        if (best := search.best(means, scan=lot_fees is None)) is None:
            raise NotConvergedError("No equilibrium was found at any tariff")
        if faults := [
            f"No tariff was found that meets {row.source.name} together with the other limits: "
            f"the closest gives {value:,.6g} against {row.lower if value < row.lower else row.upper:,.6g}"
            for row, value, excess in zip(
                self.rows, best.values[_FIRST_LIMIT:], search.excess(best)[_FIRST_LIMIT:], strict=True
            )
            if excess > TOLERANCE
        ]:
            raise InfeasibleError(*faults)
        return best

    def frontier(self, best: Trial) -> pd.DataFrame:
        """The tariffs tried that keep the limits, and that no other beats in both revenue and time cost."""
        solves, points = self.parameters.max_solves // 6, self.parameters.frontier_points
        search = Search(self.tariffs, -self._outcome[_REVENUE], self.lower, self.upper, solves)
        richest = search.best([], scan=False) or best
        for share in np.linspace(0, 1, points + 1)[1:-1]:
            lower = self.lower.copy()
            lower[_REVENUE] = (1 - share) * best.values[_REVENUE] + share * richest.values[_REVENUE]
            between = (1 - share) * best.fees + share * richest.fees
            Search(self.tariffs, self._outcome[_TIME_COST], lower, self.upper, solves).best([between], scan=False)
        rows = [
            (trial.values[_REVENUE], trial.values[_TIME_COST], self._described(trial.fees))
            for trial in self.tariffs.trials
            if search.excess(trial).max() <= TOLERANCE
        ]
        table = pd.DataFrame(rows, columns=["city_revenue", "time_cost", "fees"])
        table = table.sort_values(["city_revenue", "time_cost"], ascending=[False, True])
        unbeaten = table["time_cost"] < table["time_cost"].cummin().shift(fill_value=np.inf) - 1e-6
        return table[unbeaten].iloc[::-1].reset_index(drop=True)

    def largest_excess(self) -> tuple[float, str]:
        """At the variables' present values."""
        values = np.array([*np.zeros(_FIRST_LIMIT), *(pyo.value(row.body) for row in self.rows)])
        search = Search(self.tariffs, self._outcome[_AIM], self.lower, self.upper, 0)
        excess = search.excess(Trial(values, values, values))[_FIRST_LIMIT:]
        return max(zip(excess.tolist(), (row.source.name for row in self.rows), strict=True), default=(0.0, ""))

    def _described(self, fees: np.ndarray) -> str:
        return "; ".join(f"{zone}: {fee:.4g}" for zone, fee in sorted(zip(self.model.zones, fees, strict=True)))

    def _range_of(self, fee: Any) -> tuple[float, float]:
        if fee.fixed:
            return fee.value, fee.value
        if None in fee.bounds:
            raise ModelError(f"{fee.name}: needs both bounds")
        low, high = _on_steps(fee.lb, fee.ub, self.parameters.fee_step)
        if low > high:
            raise InfeasibleError(f"{fee.name}: no fee that may be posted lies within its bounds")
        return low, high

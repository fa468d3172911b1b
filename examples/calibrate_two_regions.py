"""Fit four inputs of `two-regions` to four figures of Zheng and Geroliminis (2016), and to no others.

Three are the base row of Table 2. The fourth is the share of trips by bus under feedback, from section 5.3.
"""

import numpy as np
from scipy.optimize import least_squares

import parkopt

TARGETS = {"base": {"person_hours": 45337, "toll_hours": 4660, "cruising_min": 3.7}, "feedback": {"bus_share": 0.45}}
FIRST_GUESS = {"demand_scale": 1.0, "garage_fee_per_h": 3.0, "curb_scale": 1.0, "bus_access_min": 3.0}

if __name__ == "__main__":
    case = parkopt.load_case("two-regions")

    def errors(logarithms: np.ndarray) -> list[float]:
        parameters = dict(zip(FIRST_GUESS, np.exp(logarithms).tolist(), strict=True))
        metrics = {name: parkopt.solve(parkopt.build(case, name, parameters)).metrics for name in TARGETS}
        return [np.log(metrics[name][metric] / target) for name in TARGETS for metric, target in TARGETS[name].items()]

    fit = least_squares(errors, np.log(list(FIRST_GUESS.values())), xtol=1e-4, max_nfev=12)
    print(dict(zip(FIRST_GUESS, np.exp(fit.x).round(4).tolist(), strict=True)), "relative errors", fit.fun.round(4))

"""Fit three inputs of `two-regions` to the base row of Table 2 in Zheng and Geroliminis (2016), and to no other."""

import numpy as np
from scipy.optimize import least_squares

import parkopt

TARGETS = {"person_hours": 45337, "toll_hours": 4660, "cruising_min": 3.7}
FIRST_GUESS = {"demand_scale": 1.0, "garage_fee_per_h": 3.0, "curb_scale": 1.0}

if __name__ == "__main__":
    case = parkopt.load_case("two-regions")

    def errors(logarithms: np.ndarray) -> list[float]:
        parameters = dict(zip(FIRST_GUESS, np.exp(logarithms).tolist(), strict=True))
        metrics = parkopt.solve(parkopt.build(case, "base", parameters)).metrics
        return [np.log(metrics[name] / target) for name, target in TARGETS.items()]

    fit = least_squares(errors, np.log(list(FIRST_GUESS.values())), xtol=1e-4, max_nfev=12)
    print(dict(zip(FIRST_GUESS, np.exp(fit.x).round(4).tolist(), strict=True)), "relative errors", fit.fun.round(4))

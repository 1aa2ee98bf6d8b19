"""Two curves for fertility by age, each set by a mean, a log standard deviation and a skewness.

Those three move smoothly from year to year, which the curves' own parameters do not.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from cohortcast.stats.arrays import Floats

LOWEST = np.array([5.0, 0.0, 0.02])
HIGHEST = np.array([70.0, 3.5, 1.6])


def gamma_parameters(moments: Floats) -> dict[str, Floats]:
    mean, spread, skewness = moments[0], np.exp(moments[1]), moments[2]
    return {"shape": 4 / skewness**2, "scale": spread * skewness / 2, "shift": mean - 2 * spread / skewness}


def gamma_density(ages: Floats, moments: Floats) -> Floats:
    shape, scale, shift = gamma_parameters(moments).values()
    above = np.maximum((ages - shift) / scale, 1e-300)
    return np.asarray(np.exp((shape - 1) * np.log(above) - above - special.gammaln(shape)) / scale)


def double_exponential_parameters(moments: Floats) -> dict[str, Floats]:
    """The curve is the density of mu - ln(G) / lambda, where G is a gamma variable of shape alpha / lambda."""
    shape = 0.5 + 1 / moments[2] ** 2  # near the shape that has this skewness
    rise = np.sqrt(special.polygamma(1, shape)) / np.exp(moments[1])
    return {"alpha": shape * rise, "mu": moments[0] + special.digamma(shape) / rise, "lambda": rise}


def double_exponential_density(ages: Floats, moments: Floats) -> Floats:
    alpha, mu, rise = double_exponential_parameters(moments).values()
    exponent = -alpha * (ages - mu) - np.exp(np.minimum(-rise * (ages - mu), 50))
    return np.asarray(rise * np.exp(exponent - special.gammaln(alpha / rise)))


@dataclass(frozen=True)
class Curve:
    density: Callable[[Floats, Floats], Floats]
    parameters: Callable[[Floats], dict[str, Floats]]
    free_scale: bool

    def fit(self, ages: Floats, shares: Floats, weights: Floats) -> tuple[Floats, float, bool]:
        """Weighted least squares for one year's shares by single year of age: moments, scale, convergence."""
        mean = np.average(ages, weights=shares)
        start = np.array([mean, np.log(np.average((ages - mean) ** 2, weights=shares) + 1) / 2, 0.4])

        def scale_of(curve: Floats) -> float:
            return float(weights @ (curve * shares) / (weights @ curve**2 + 1e-300)) if self.free_scale else 1.0

        def misfit(moments: Floats) -> Floats:
            curve = self.density(ages, moments)
            return np.asarray(np.sqrt(weights) * (scale_of(curve) * curve - shares))

        tight = {"xtol": 1e-12, "ftol": 1e-12, "gtol": 1e-12}
        found = optimize.least_squares(misfit, start.clip(LOWEST, HIGHEST), bounds=(LOWEST, HIGHEST), **tight)
        return found.x, scale_of(self.density(ages, found.x)), found.success


CURVES = {
    "gamma": Curve(gamma_density, gamma_parameters, free_scale=False),
    "double_exponential": Curve(double_exponential_density, double_exponential_parameters, free_scale=True),
}

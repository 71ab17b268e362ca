"""Two families as papers print them: the generalised inverted exponential and the power Lindley."""

import numpy as np

from censim import Family, family
from estimators.basics.arrays import Array


@family
class Gie(Family):
    parameters = ("a", "b")

    def cdf(self, x: Array, a: Array, b: Array) -> Array:
        return 1 - (1 - np.exp(-b / x)) ** a

    def pdf(self, x: Array, a: Array, b: Array) -> Array:
        return a * b / x**2 * np.exp(-b / x) * (1 - np.exp(-b / x)) ** (a - 1)


@family(name="power_lindley")
class PowerLindley(Family):
    parameters = ("a", "b")

    def cdf(self, x: Array, a: Array, b: Array) -> Array:
        return 1 - (1 + b * x**a / (b + 1)) * np.exp(-b * x**a)

    def pdf(self, x: Array, a: Array, b: Array) -> Array:
        return a * b**2 / (b + 1) * (1 + x**a) * x ** (a - 1) * np.exp(-b * x**a)

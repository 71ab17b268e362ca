"""Families of the kinds that papers propose, written as those print them."""

import numpy as np

from estimators import Family, family


def register():
    @family
    class Transmuted(Family):
        parameters = {"shape": "positive", "scale": "positive", "lam": (-1, 1)}  # noqa: RUF012

        def cdf(self, x, shape, scale, lam):
            g = 1 - np.exp(-((x / scale) ** shape))
            return g * (1 + lam - lam * g)

        def pdf(self, x, shape, scale, lam):
            hazard = (x / scale) ** shape
            return shape * hazard / x * np.exp(-hazard) * (1 - lam + 2 * lam * np.exp(-hazard))

    @family(name="transmuted_exponential")
    class TransmutedExponential(Family):
        parameters = {"rate": "positive", "lam": (-1, 1)}  # noqa: RUF012

        def cdf(self, x, rate, lam):
            return Transmuted.cdf(self, x, 1, 1 / rate, lam)

        def pdf(self, x, rate, lam):
            return Transmuted.pdf(self, x, 1, 1 / rate, lam)

    @family
    class Exponentiated(Family):
        parameters = ("power", "shape", "scale")

        def cdf(self, x, power, shape, scale):
            return (1 - np.exp(-((x / scale) ** shape))) ** power

        def pdf(self, x, power, shape, scale):
            hazard = (x / scale) ** shape
            return (
                power * shape * hazard / x * np.exp(-hazard) * (1 - np.exp(-hazard)) ** (power - 1)
            )

    @family
    class Lomax(Family):
        parameters = ("shape", "scale")

        def cdf(self, x, shape, scale):
            return 1 - (1 + x / scale) ** -shape

        def pdf(self, x, shape, scale):
            return shape / scale * (1 + x / scale) ** (-shape - 1)

    @family
    class Shifted(Family):
        parameters = {"threshold": "real", "scale": "positive"}  # noqa: RUF012
        support = ("threshold", np.inf)

        def log_pdf(self, x, threshold, scale):
            return -(x - threshold) / scale - np.log(scale)

        def log_sf(self, x, threshold, scale):
            return -(x - threshold) / scale

"""Lindley's approximation to the posterior mean of the Weibull's scale and shape.

With everything evaluated at the MLE θ̂, the mean of parameter s is about

    θ̂ₛ + Σₖ (ρₖ + ½·Σᵢⱼ Lᵢⱼₖ·σᵢⱼ)·σₖₛ.

Here σ is the inverse of the observed information, Lᵢⱼₖ are the third derivatives of the
log-likelihood, and ρ is the gradient of the log prior: (a − 1)/θ − b for a gamma of shape a and
rate b. The result depends on the parameterisation. Index 1 is the scale λ, and index 2 the shape k.

Source: Lindley (1980), Approximate Bayesian methods.
"""

import numpy as np

from estimators.basics.arrays import row_dot, row_sum
from estimators.contract.method import estimator
from estimators.contract.results import Estimate
from estimators.families import Distribution, Weibull
from estimators.methods.bayes.priors import GammaPrior, weibull_priors
from estimators.methods.mle import mle
from estimators.samples.batches import RightCensored


@estimator(batched=True, families=Weibull, can=())
def lindley(
    samples: RightCensored,
    family: Weibull,
    truth: Distribution | None = None,
    *,
    scale_prior: GammaPrior = "data",
    shape_prior: GammaPrior = "data",
) -> Estimate:
    """Lindley's approximation to the posterior mean of (scale, shape). It can be negative."""
    on_scale, on_shape = weibull_priors(
        samples, family, truth, scale=scale_prior, shape=shape_prior
    )
    fit = mle(samples, family)
    scale, k = np.exp(fit.values["mu"]), 1 / fit.values["sigma"]

    # L = r·ln k − r·k·ln λ + (k − 1)·Σ ln x − Σ (x/λ)^k, in units where λ is 1 at the MLE.
    # With Tⱼ = Σ (x/λ)^k·lnʲ(x/λ), the MLE has T₀ = r.
    r = samples.failure_counts()
    log_x = np.log(np.maximum(samples.time / scale[:, None], 1e-300))
    power = np.where(samples.time > 0, np.exp(k[:, None] * log_x), 0) * log_x
    t1, t2, t3 = row_sum(power), row_dot(power, log_x), row_dot(power * log_x, log_x)
    l11, l12, l22 = -r * k**2, k * t1, -r / k**2 - t2
    l111, l112 = r * k**2 * (k + 3), -2 * r * k - k * (k + 1) * t1
    l122, l222 = 2 * t1 + k * t2, 2 * r / k**3 - t3

    determinant = l11 * l22 - l12**2
    s11, s12, s22 = -l22 / determinant, l12 / determinant, -l11 / determinant
    rho1 = on_scale.a - 1 - on_scale.b * scale
    rho2 = (on_shape.a - 1) / k - on_shape.b
    # Each term is ρₖ + ½·Σᵢⱼ Lᵢⱼₖ·σᵢⱼ.
    term1 = rho1 + (l111 * s11 + 2 * l112 * s12 + l122 * s22) / 2
    term2 = rho2 + (l112 * s11 + 2 * l122 * s12 + l222 * s22) / 2
    values = {
        "scale": scale * (1 + term1 * s11 + term2 * s12),
        "shape": k + term1 * s12 + term2 * s22,
    }
    return Estimate(values, failures=fit.failures)

mle: {method: mle}
ls_naive: {method: ls_naive}
ls_adjusted: {method: ls_adjusted}
# Priors centred on the truth flatter these two. No analyst has them.
lindley: {method: lindley, scale_prior: truth, shape_prior: truth}
posterior_mean: {method: posterior_mean, scale_prior: truth, shape_prior: truth}

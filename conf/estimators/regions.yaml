kolmogorov: {method: kolmogorov}
ellipse: {method: ellipse}
likelihood_ratio: {method: likelihood_ratio}

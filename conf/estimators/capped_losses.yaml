mle: {method: mle}
min_chisq: {method: min_chisq}
least_squares: {method: least_squares}
# The same three, reading capped losses as though those above the limit had been dropped.
mle_as_truncated: {method: mle, as_truncated: true}
min_chisq_as_truncated: {method: min_chisq, as_truncated: true}
least_squares_as_truncated: {method: least_squares, as_truncated: true}

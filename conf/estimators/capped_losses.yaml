mle: {method: mle}
min_chisq: {method: min_chisq}
least_squares: {method: least_squares}
# The same three, reading capped losses as though those above the limit had been dropped.
# They often have no estimate, and a handful of lucky fits must not make one a winner.
mle_as_truncated: {method: mle, as_truncated: true, contender: false}
min_chisq_as_truncated: {method: min_chisq, as_truncated: true, contender: false}
least_squares_as_truncated: {method: least_squares, as_truncated: true, contender: false}

"""The language of formulas, and the algebra that differentiates them and keeps their digits.

    text ─ parser ─→ Formula ─┐
                              ├─ tracing ─→ Expression ─ program ─→ arrays
          a function in NumPy ┘

A `Formula` is evaluated with NumPy's own functions. Tracing gives it symbols in place of arrays, so
a formula and a user's Python function become expressions in the same way. `calculus`, `tails` and
`logarithms` turn one expression into another, and `forms` chooses among the results.
"""

"""Evaluators of derived formulas.

Each takes a result of `symbolic` through `lambdify`, in double precision or to any number of digits.
"""

"""The linear algebra of a generator, and the stationary state that it gives.

A direct solver serves small or stiff lattices, and an iterative one the large.
"""

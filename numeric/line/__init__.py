"""Moments given one count, in numbers.

Their closed equations live on a line, where the lattice would need a plane or more.
"""

"""Limits and approximations: slow switching, fast switching, the mean field, and the hyperbolic system."""

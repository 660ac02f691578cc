"""The perturbation series in numbers: its coefficients on the lattice, its radius, and its sums."""

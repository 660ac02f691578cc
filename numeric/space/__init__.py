"""Where the probability is, and the master equation on that part of the space of counts.

The rate equations find the basins, a region is sized around them, and the lattice lists its points and jumps.
One driver, in `growth`, enlarges the region until a result settles.
"""

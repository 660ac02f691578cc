"""Rate laws as numbers.

A law is compiled once into a short program, which NumPy runs on arrays and the simulator runs event by event.
"""

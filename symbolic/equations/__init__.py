"""The equations that the reactions state: the generator, on probabilities and on generating functions.

What can be read straight off it is here too: its symmetries, and what each state holds.
"""

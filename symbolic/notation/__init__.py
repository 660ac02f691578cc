"""The symbols and special functions of a derivation, and how formulas are typeset.

Everything here is ordinary SymPy, and derives nothing.
"""

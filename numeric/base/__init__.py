"""What every numeric method stands on: precision, memory, progress and the display of numbers.

Nothing here knows of a master equation.
"""

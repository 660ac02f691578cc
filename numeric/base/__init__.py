"""What every numeric method stands on: precision, memory and progress.

Nothing here knows of a master equation.
"""

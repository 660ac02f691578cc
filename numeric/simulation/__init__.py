"""Gillespie's direct method, with errors from the scatter between independent runs."""

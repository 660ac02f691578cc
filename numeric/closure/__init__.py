"""Closed moment equations in numbers: their stationary roots, and their time courses."""

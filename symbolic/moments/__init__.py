"""The hierarchy of moment equations, and the closures that end it."""

"""The master equation in time: the distribution at a time, the slowest relaxation, and first passage."""

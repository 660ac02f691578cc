"""Linear equations over the rational functions of the rates."""

from collections.abc import Sequence

from .fractions import Ratio


def solved(matrix: Sequence[Sequence[Ratio]], right: Sequence[Ratio]) -> list[Ratio] | None:
    """x with matrix x = right, by Gauss-Jordan elimination on the shortest pivots; None if the matrix is singular."""
    waiting, done = [[*row, value] for row, value in zip(matrix, right, strict=True)], list[list[Ratio]]()
    for column in range(len(right)):
        holding = [row for row in waiting if row[column]]
        if not holding:
            return None
        chosen = min(holding, key=lambda row: sum(len(entry.top) for entry in row))
        waiting = [row for row in waiting if row is not chosen]
        pivot = [entry / chosen[column] for entry in chosen]
        for row in (row for row in (*waiting, *done) if row[column]):
            row[:] = [entry - row[column] * other if other else entry for entry, other in zip(row, pivot, strict=True)]
        done.append(pivot)
    return [row[-1] for row in done]

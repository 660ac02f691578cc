"""Run the benchmarks named on the command line, or all, and print a Markdown table. Exit 1 if a target is missed."""

import sys

from cases import CASES


def main(names: list[str]) -> int:
    if unknown := set(names) - set(CASES):
        raise SystemExit(f"unknown: {', '.join(sorted(unknown))}; choose from {', '.join(CASES)}")
    print("| work | times | result | target |\n|---|---|---|---|")
    missed = 0
    for name in names or CASES:
        result = CASES[name]()
        missed += not result.met
        print(
            f"| {result.work} | {result.measured} | {result.figure} | "
            f"{result.target}{'' if result.met else ' (missed)'} |",
            flush=True,
        )
    return int(missed > 0)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))

"""Prints Markdown tables of dtvct's speed, relative to peers timed in the same run."""

import argparse
import importlib

from .harness import Settings, machine

# Each is a module here with a function `run(settings)`.
SECTIONS = [
    "image",
    "projector",
    "solver",
    "phases",
    "scaling",
    "cone",
    "fbp",
    "growth",
    "throughput",
    "batch",
]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default: all")
    parser.add_argument("--threads", type=int, default=2, help="dtvct's threads; default: 2")
    parser.add_argument("--repeats", type=int, default=3, help="rounds of timing; default: 3")
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section named {', '.join(sorted(unknown))}")
    if min(arguments.threads, arguments.repeats) < 1:
        parser.error("--threads and --repeats must be at least 1")

    settings = Settings(arguments.threads, arguments.repeats, arguments.tiny)
    print(machine(settings), end="\n\n")
    for section in arguments.sections or SECTIONS:
        importlib.import_module(f".{section}", __package__).run(settings)


if __name__ == "__main__":
    main()

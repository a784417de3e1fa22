"""`make mutants`: show the first seed that catches each mutant, and save it for the tests."""

import argparse
import gc
import json
import logging
import sys

import claim_mutants  # noqa: F401
import coincidences  # noqa: F401
import mutants  # noqa: F401
import queue_mutants  # noqa: F401
from seeds import CASES, SAVED, SEARCHED, find, saved

SOON = 500


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the cases with one of these in their name")
    parser.add_argument("--keep", action="store_true", help="keep each saved seed that still works")
    options = parser.parse_args()
    names = [name for name in CASES if any(each in name for each in options.words or [""])]
    if not names:
        parser.error("no case has one of those words in its name")
    logging.getLogger("fixlimit").setLevel(logging.CRITICAL)
    gc.set_threshold(100_000)
    seeds = {name: seed for name, seed in saved().items() if name in CASES}
    for name in names:
        seeds[name] = seed = find(name, seeds.get(name) if options.keep else None)
        kind = "mutant" if CASES[name].is_mutant else "coincidence"
        print(f"{'MISSED' if seed is None else seed:>6}  {kind}: {name}", flush=True)
        SAVED.write_text(json.dumps(seeds, indent=1, sort_keys=True) + "\n")
    found = [seeds[name] for name in names if CASES[name].is_mutant]
    caught = [seed for seed in found if seed is not None]
    print(
        f"Of {len(found)} mutants, {sum(seed < SOON for seed in caught)} are caught within {SOON} "
        f"seeds, and {len(caught)} within {len(SEARCHED):,}."
    )
    return any(seeds[name] is None for name in names)


if __name__ == "__main__":
    sys.exit(main())

"""Hold many random studies to every relation: `python tests/long_run.py --studies 2000 --searches 300`.

A study is known by its number, so `--first NUMBER --studies 1` repeats a failure.
"""

import argparse
import json
import os
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from random import Random

os.environ |= {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}

from random_studies.generator import random_study
from random_studies.relations import RELATIONS
from random_studies.searches import optimum_is_no_worse_than_a_design_in_its_ranges as search

from trialopt import StudyWarning


def check(task):
    """The failures of one study, as text by relation, and the seconds that each relation took."""
    number, names = task
    relations = [relation for relation in (*RELATIONS, search) if relation.__name__ in names]
    warnings.simplefilter("ignore", StudyWarning)
    warnings.simplefilter("error", RuntimeWarning)
    failures, seconds = {}, Counter()
    try:
        tables = random_study(Random(number))
    except Exception:  # the generator loads and sizes each study, which can fail too
        return {"random_study": traceback.format_exc()}, seconds
    for relation in relations:
        start = time.process_time()
        try:
            relation(tables, Random(number))
        except Exception:
            failures[relation.__name__] = f"{json.dumps(tables)}\n{traceback.format_exc()}"
        seconds[relation.__name__] = time.process_time() - start
    return failures, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=0, help="how many studies to hold to the relations")
    parser.add_argument("--searches", type=int, default=0, help="how many studies to search, with ranges")
    parser.add_argument("--first", type=int, default=0, help="the number of the first study")
    parser.add_argument(
        "--only", default="", help="use only the relations whose name matches one of these words"
    )
    parser.add_argument("--jobs", type=int, help="processes; by default all cores")
    given = parser.parse_args()
    words = given.only.split() or [""]
    names = [relation.__name__ for relation in RELATIONS if any(word in relation.__name__ for word in words)]
    tasks = [(given.first + count, names) for count in range(given.studies)]
    tasks += [(given.first + count, [search.__name__]) for count in range(given.searches)]
    failed, spent = Counter(), Counter()
    with ProcessPoolExecutor(given.jobs) as pool:
        for done, ((number, _), (failures, seconds)) in enumerate(
            zip(tasks, pool.map(check, tasks), strict=True), 1
        ):
            for name, text in failures.items():
                print(f"Study {number} fails {name}:\n{text}", flush=True)
            failed.update(failures.keys())
            spent.update(seconds)
            if done % 50 == 0:
                print(f"{done} of {len(tasks)} are done", file=sys.stderr, flush=True)
    for name, seconds in spent.items():
        print(f"{name}: {failed[name]} failures, {seconds:.0f} s")
    print(f"{given.studies} studies and {given.searches} searches: {failed.total()} failures")
    return int(failed.total() > 0)


if __name__ == "__main__":
    sys.exit(main())

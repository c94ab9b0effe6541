"""Feeds damaged input to all that we parse, with checksums repaired and bounds checks on.

    python tests/fuzz/fuzz.py --inputs 200000
    python tests/fuzz/fuzz.py "payload.*" container --inputs 5000 --seed 1
    python tests/fuzz/fuzz.py payload.vq --replay 1234

The only right outcomes are a result of the stated size and a `VQError`. Any other error, a crash,
a hang or a lack of memory is printed with the command that replays it. `fuzz_targets.py` says
what each target does. Needs a Unix.
"""

import argparse
import collections
import fnmatch
import multiprocessing
import os
import resource
import signal
import sys
import time
import traceback
import zlib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import fuzz_targets
import numpy as np

import vqcore

HANG_SECONDS = 10
MOST_CRASHES = 10
MEMORY = 4 << 30
OUTCOMES = ("accepted", "refused", "skipped", "WRONG")
SPAWN = multiprocessing.get_context("spawn")


def prepare(name, samples, seed):
    """Turn the checks on, and return the function that tries the input of a given number."""
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    from numba.core import config, event

    assert config.BOUNDSCHECK, "numba was imported too soon"

    class PauseWhileCompiling(event.Listener):
        def on_start(self, _):
            signal.setitimer(signal.ITIMER_PROF, 0)

        def on_end(self, _):
            signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)

    event.register("numba:compiler_lock", PauseWhileCompiling())
    target = fuzz_targets.targets()[name]

    def attempt(number):
        key = (seed, zlib.crc32(name.encode()))
        # The signal ends the process even inside a kernel, and a busy machine does not set it off.
        signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
        return target.attempt(samples, np.random.default_rng((*key, number)), (*key, number))

    return attempt


def outcome(attempt, number):
    try:
        return attempt(number) or "accepted"
    except vqcore.VQError as error:
        if "not enough memory" in str(error):
            raise
        return "refused"


def report(name, seed, number, what):
    print(f"{what}\n  python tests/fuzz/fuzz.py {name} --seed {seed} --replay {number}", flush=True)


def work(name, samples, seed, count, tally):
    """Go on from where the last process stopped, counting in `tally`, which outlives a crash."""
    attempt, seen = prepare(name, samples, seed), set()
    for number in range(sum(tally), count):
        try:
            result = outcome(attempt, number)
        except Exception as error:
            result, where = "WRONG", traceback.extract_tb(error.__traceback__)[-1]
            if (place := f"{where.filename}:{where.lineno}") not in seen:
                seen.add(place)
                report(name, seed, number, f"{error!r:.300} at {place}")
        tally[OUTCOMES.index(result)] += 1


def sound_samples(name):
    """Made in another process, so that no encoder has to be compiled with bounds checks."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(fuzz_targets.samples_of, name).result()


def run(name, count, seed):
    start, samples = time.monotonic(), sound_samples(name)
    tally = SPAWN.RawArray("q", len(OUTCOMES))
    for _ in range(MOST_CRASHES):
        process = SPAWN.Process(target=work, args=(name, samples, seed, count, tally))
        process.start()
        process.join()
        if not process.exitcode:
            break
        hung = process.exitcode == -signal.SIGPROF
        report(name, seed, sum(tally), "A hang" if hung else f"A crash ({process.exitcode})")
        tally[-1] += 1
    counts = collections.Counter(dict(zip(OUTCOMES, tally, strict=True)))
    print(f"{name:18} {describe(counts)} in {time.monotonic() - start:.0f} s", flush=True)
    return counts


def describe(counts):
    return f"{counts.total():7} inputs: " + ", ".join(f"{counts[key]} {key}" for key in OUTCOMES)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("targets", nargs="*", help="Names or patterns; all but encode.* if none.")
    parser.add_argument("--inputs", type=int, default=20000, help="How many, for all together.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="How many targets run at once.")
    parser.add_argument("--replay", type=int, help="Try this one input, and show its traceback.")
    given, known = parser.parse_args(), fuzz_targets.targets()
    names = [name for name in known if not name.startswith("encode.")]
    if given.targets:
        names = [name for name in known if any(fnmatch.fnmatch(name, p) for p in given.targets)]
    if not names:
        parser.error(f"the targets are {', '.join(known)}")
    if given.replay is not None:
        print(prepare(names[0], sound_samples(names[0]), given.seed)(given.replay) or "accepted")
        return
    each = given.inputs / sum(known[name].weight for name in names)
    counts = [int(np.ceil(each * known[name].weight)) for name in names]
    with ThreadPoolExecutor(given.jobs) as pool:
        total = sum(pool.map(run, names, counts, [given.seed] * len(names)), collections.Counter())
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{'all':18} {describe(total)} in {used.ru_utime + used.ru_stime:.0f} s of CPU time")
    sys.exit(bool(total["WRONG"]))


if __name__ == "__main__":
    main()

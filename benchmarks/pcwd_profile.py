"""Where pcwd's time goes at L=4, p=0.1, and its cost beside BP-OSD's."""

import time
from collections import Counter

import workloads
from compare import measure
from scipy.optimize._highspy import _core

from sinter_pcwd.two_stage import highs, spa

spent = Counter()


def timed(label, function):
    def wrapper(*arguments, **options):
        start = time.perf_counter()
        result = function(*arguments, **options)
        spent[label] += time.perf_counter() - start
        return result

    return wrapper


class TimedBpDecoder(spa.BpDecoder):
    decode = timed("ldpc", spa.BpDecoder.decode)


if __name__ == "__main__":
    seed = workloads.parser(__doc__).parse_args().seed
    workloads.warm_up("pcwd")
    spa.BpDecoder = TimedBpDecoder
    highs.milp = timed("scipy.optimize.milp", highs.milp)
    _core._Highs.run = timed("of which HiGHS's solver proper", _core._Highs.run)
    tallies = measure(workloads.load("toric:4:0.1", None), ["pcwd", "bposd"], 1024, 600, seed)
    for label, seconds in spent.items():
        print(f"{label}: {seconds / tallies['pcwd'].seconds:.0%}")
    ours, peer = (tally.microseconds / 1000 for tally in tallies.values())
    print(f"pcwd {ours:.1f} ms a shot, BP-OSD {peer:.1f} ms: {ours / peer:.1f}x")

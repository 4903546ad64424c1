"""The effect of each way in which pcwd's default differs from the paper's literal algorithm."""

from contextlib import nullcontext
from unittest.mock import patch

import workloads
from compare import measure

from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.two_stage import region_decoder, sector_decoder
from sinter_pcwd.two_stage.completions import Effort
from sinter_pcwd.two_stage.projections import Projections
from sinter_pcwd.two_stage.select import select


def without_triangles(pool, syndrome, *, triangles, diagnostics):
    return select(pool, syndrome, triangles=False, diagnostics=diagnostics)


VARIANTS = {
    "default": ("pcwd", nullcontext()),
    "default, with 100 iterations": ("pcwd", patch.object(region_decoder, "ITERATIONS", 100)),
    "default, without lifted paths": ("pcwd", patch.object(Projections, "lifted", lambda *_: [])),
    "default, with lifted paths and one completion only": (
        "pcwd",
        patch.multiple(
            region_decoder, USUAL=Effort(1, 60), RICHER=Effort(1, 60), search_depth=lambda _: 1
        ),
    ),
    "literal, without the triangle constraint": (
        "pcwd-literal",
        patch.object(sector_decoder, "select", without_triangles),
    ),
    "literal": ("pcwd-literal", nullcontext()),
}

if __name__ == "__main__":
    parser = workloads.parser(__doc__)
    parser.add_argument("--workload", default="toric:3:0.1", help=workloads.WORKLOAD_HELP)
    parser.add_argument("--shots", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=12, help="at most, for each")
    args = parser.parse_args()
    circuit = workloads.load(args.workload, args.circuits)
    workloads.print_header("variant", "failures", "word error rate (95% interval)", "ms a shot")
    for label, (name, change) in VARIANTS.items():
        with change:
            tally = measure(circuit, [name], args.shots, args.seconds, args.seed)[name]
        rate = "{:.3f} ({:.3f} to {:.3f})".format(*binomial_estimate(tally.failures, tally.shots))
        count = f"{tally.failures} / {tally.shots:,}"
        workloads.print_row(label, count, rate, f"{tally.microseconds / 1000:.1f}")

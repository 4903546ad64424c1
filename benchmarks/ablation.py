"""The effect of each way in which pcwd's default differs from the paper's literal algorithm."""

from contextlib import nullcontext
from unittest.mock import patch

import workloads
from compare import measure

from sinter_pcwd.analysis.intervals import binomial_estimate
from sinter_pcwd.two_stage import sector_decoder
from sinter_pcwd.two_stage.sector_decoder import SectorDecoder
from sinter_pcwd.two_stage.select import select


def with_triangles(imposed: bool):
    def fixed(pool, syndrome, *, triangles, diagnostics):
        return select(pool, syndrome, triangles=imposed, diagnostics=diagnostics)

    return patch.object(sector_decoder, "select", fixed)


VARIANTS = {
    "default": ("pcwd", nullcontext()),
    "default, taking late answers of stage one": (
        "pcwd",
        patch.object(sector_decoder, "TRUSTED_ITERATIONS", 100),
    ),
    "default, with all components": ("pcwd", patch.object(sector_decoder, "COMPONENT_FLOOR", 0)),
    "default, with lifted paths only": (
        "pcwd",
        patch.object(SectorDecoder, "_unprojected", lambda *_: []),
    ),
    "literal, without the triangle constraint": ("pcwd-literal", with_triangles(False)),
    "literal": ("pcwd-literal", nullcontext()),
}

if __name__ == "__main__":
    parser = workloads.parser(__doc__)
    parser.add_argument("--workload", default="toric:3:0.1", help=workloads.WORKLOAD_HELP)
    parser.add_argument("--shots", type=int, default=1200)
    args = parser.parse_args()
    circuit = workloads.load(args.workload, args.circuits)
    print("| variant | word error rate | 95% interval |\n| --- | --- | --- |")
    for label, (name, change) in VARIANTS.items():
        with change:
            tally = measure(circuit, [name], args.shots, 3600, args.seed)[name]
        best, low, high = binomial_estimate(tally.failures, tally.shots)
        print(f"| {label} | {best:.3f} | {low:.3f} to {high:.3f} |", flush=True)

"""Fits the gap that is reported. It rewrites `gap/calibrated.py`, which changes no answer.

It shares --data with `fit_gap.py`, and harvests 25 more models, in about a quarter of an hour. It
needs CIRCUITS, and prints the failures seen to those promised, in bins of 2 nats.
"""

from pathlib import Path

import fit_gap
import numpy as np
from fit_gap import SOURCES, STAGES, source_of
from scipy.special import log_softmax

from sinter_pcwd.ensemble.calibration import CREDIT, Hardness, HardnessTerms, hardness_terms
from sinter_pcwd.ensemble.features import rows_of
from sinter_pcwd.gap import calibrated

# Each family from quiet to its threshold, or the fit could not tell hardness from the family.
WORKLOADS = [
    *fit_gap.WORKLOADS,
    *("superdense:5:0.003", "superdense:7:0.004", "superdense-uniform:7:0.004"),
    *("surface:11:0.004", "surface:7:0.016", "midout_d5_r5_si1000_p0.002@2"),
    *("phenomenological:7:0.04", "bit-flip:15:0.1", "toric:2:0.12"),
    *("clifford-4-8:5:0.002", "cx-4-8:5:0.002", "deformed:7:0.08", "deformed:11:0.3"),
    *("3d:4:0.004", "3d:4:0.015", "3d:4:0.02", "3d:6:0.006", "3d:6:0.015"),
    *("3d:8:0.005", "3d:8:0.01"),
    *("bicycle:72:0.04", "bicycle:72:0.06", "bicycle:144:0.02", "bicycle:144:0.08"),
    "bicycle72_r6_si1000_p0.002@2",
]
SHOTS = 4000  # Of each table: so many failures, and as many others.
HEADER = '''"""Written by `benchmarks/calibrate_gap.py`; do not edit.

By stage, by where rivals come from, and by the name of a term in `ensemble/evidence.py` or in
`ensemble/calibration.py`: its factor in the log odds against each cause of failure.
"""

'''
FOOTER = """\
# The least and the greatest hardness that the fit has seen.
RANGES = {{"growth": {}, "ease": {}}}
"""


def names_of(stage):
    return fit_gap.names_of(stage) + HardnessTerms._fields


def tables_of(data):
    """By stage, with the terms of hardness."""
    tables = fit_gap.tables_of(data)
    for stage, table in tables.items():
        hardness = data["hardness"][slice(None) if stage == "glance" else data["picked"]]
        hardness = Hardness(*np.resize(hardness, (len(table.terms), hardness.shape[1])).T)
        more = hardness_terms(hardness, table.ceilings)
        tables[stage] = table._replace(terms=np.column_stack([table.terms, *more]))
    return tables


def revived(causes, table):
    """With constants by which each has a say in the failures. One that has none cannot learn."""
    each = -table.terms @ causes.T
    shares = np.average(log_softmax(each, axis=1), axis=0, weights=table.weights * table.labels)
    return np.c_[causes[:, 0] + shares + 2, causes[:, 1:]]


def fit(tables, stage, source, rng):
    """It starts from the rough gap, and is drawn toward it."""
    causes = fit_gap.first_guess(stage, source)[:-1]
    rough = np.pad(causes, [(0, 0), (0, len(HardnessTerms._fields))])
    thinned = [fit_gap.thinned(table, rng, SHOTS) for table in tables]
    start = revived(rough, fit_gap.joined(thinned, rough, *fit_gap.TILTS[stage]))
    return fit_gap.fit_causes(thinned, stage, start, rough)


def check(data, fits=None):
    """The ratios of each stage, by these fits or else by the package's."""
    fits = fits or {key: rows_of(own, names_of(key[0])) for key, own in calibrated.FACTORS.items()}
    ratios, source = {}, source_of(data)
    for (stage, table), plain in zip(
        tables_of(data).items(), fit_gap.tables_of(data).values(), strict=True
    ):
        most = fit_gap.gaps_of(plain, fit_gap.first_guess(stage, source)[:-1]) + CREDIT[source]
        bounded = table._replace(ceilings=np.minimum(table.ceilings, most))
        ratios[stage] = fit_gap.ratios(bounded, fits[stage, source])
    return ratios


def main():
    (rng, harvests), fits = fit_gap.from_command_line(__doc__, WORKLOADS), {}
    for source in SOURCES:
        own = [tables_of(data) for data in harvests.values() if source_of(data) == source]
        for stage in STAGES:
            tables = [by_stage[stage] for by_stage in own if stage in by_stage]
            fits[stage, source] = fit(tables, stage, source, rng)
    seen = np.vstack([data["hardness"] for data in harvests.values()]).round(3)
    footer = FOOTER.format(*zip(seen.min(axis=0).tolist(), seen.max(axis=0).tolist(), strict=True))
    Path(calibrated.__file__).write_text(HEADER + fit_gap.text_of(fits, names_of) + footer)
    for name, data in harvests.items():
        for stage, found in check(data, fits).items():
            print(name, stage, *found.round(1))


if __name__ == "__main__":
    main()

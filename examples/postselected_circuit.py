"""From `sinter collect` to a plot, for a circuit whose first round must be quiet.

Both commands work as they stand in a shell. For magic-state cultivation, the predicate is
"len(coords) <= 4 or coords[4] == -9".
"""

import subprocess

import sinter_pcwd as pcwd

pcwd.superdense_circuit(5, p=0.002).to_file("memory.stim")
for command in (
    "sinter collect --circuits memory.stim --decoders pcwd-correlated-gap --max_shots 20000 "
    '--postselected_detectors_predicate "coords[2] == 0" '
    "--processes 1 --quiet --save_resume_filepath gaps.csv",
    "sinter-pcwd postselect gaps.csv --out postselect.png",
):
    subprocess.run(command, shell=True, check=True)

"""A logical teleportation, from `sinter collect` to a plot against distance.

The commands work as they stand in a shell.
"""

import subprocess
from pathlib import Path

Path("teleport.stim").write_text("""
    RX 0 1
    R 2
    TICK
    S 0          # The state to send is an eigenstate of Y.
    CX 1 2
    TICK
    CX 0 1
    TICK
    MX 0
    M 1
    CX rec[-1] 2
    CZ rec[-2] 2
    TICK
    S_DAG 2
    TICK
    MX 2
    OBSERVABLE_INCLUDE(0) rec[-1]
""")
for command in (
    # At d=7, an S gate needs three rounds of checks between itself and a reset or a measurement.
    "sinter-pcwd gen --logical teleport.stim --d 3 5 7 --rounds 3 --p 0.001 --out teleport",
    "sinter collect --circuits teleport/*.stim --decoders pcwd-fast --metadata_func auto "
    "--max_shots 20000 --max_errors 200 --processes 1 --quiet --save_resume_filepath teleport.csv",
    "sinter plot --in teleport.csv --x_func m.d --xaxis distance --group_func decoder "
    "--out teleport.png",
    "sinter combine teleport.csv",
):
    subprocess.run(command, shell=True, check=True)

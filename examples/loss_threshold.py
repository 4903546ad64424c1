"""From `gen` to a plot of the threshold under atom loss, in two small codes."""

import subprocess

SCRIPT = """
sinter-pcwd gen --code superdense --noise uniform --d 3 5 --p 0 --out lossy \
    --loss 0.005 0.007 0.008 0.009 0.01 0.012
sinter collect --circuits lossy/*.stim --decoders pcwd-fast-loss --metadata_func auto \
    --max_shots 40000 --processes 2 --save_resume_filepath loss.csv --quiet
sinter-pcwd threshold loss.csv --p_key loss --out loss_threshold.png
"""

subprocess.run(["sh", "-ec", SCRIPT], check=True)

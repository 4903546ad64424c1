#!/bin/sh
# The threshold of each decoder on the torus. Run it again to resume.
set -eu
out=${1:-out/thresholds}

study() {
    decoder=$1 sizes=$2 shots=$3
    shift 3
    sinter-pcwd gen --L $sizes --p "$@" --out "$out/$decoder" > /dev/null
    sinter collect --circuits "$out/$decoder"/*.stim --decoders "$decoder" --metadata_func auto \
        --max_shots "$shots" --processes auto --quiet --save_resume_filepath "$out/stats.csv"
}

# The baselines are cheap enough to leave out L=2, which pulls a crossing down.
study projection "4 6 8" 8000 0.11 0.117 0.124 0.131 0.138 0.145
study restriction "4 6 8" 8000 0.11 0.117 0.124 0.131 0.138 0.145
study pcwd-fast "2 4 6" 5000 0.135 0.142 0.149 0.156 0.163 0.17
study pcwd-correlated "2 4" 3000 0.16 0.168 0.176 0.184
study pcwd-correlated 6 1000 0.16 0.168 0.176 0.184
study pcwd "2 4 6" 2000 0.134 0.142 0.15 0.158 0.166
sinter-pcwd threshold "$out/stats.csv" --out "$out/thresholds.png"

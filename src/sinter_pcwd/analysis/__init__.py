"""From counts of failures to rates, thresholds and post-selection curves."""

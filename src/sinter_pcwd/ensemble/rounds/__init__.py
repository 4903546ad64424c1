"""From beliefs to corrections: the first pass, and rounds of BP runs."""

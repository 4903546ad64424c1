"""From beliefs to corrections: the glance, and rounds of members."""

"""Belief propagation (BP), and then localised ordered-statistics decoding (OSD).

This gives a valid correction, and knows nothing of logical classes. The engine runs it many times
for each shot (`run.py`). A stream runs it once, where a window has an open end (`decoder.py`).
"""

"""Decoding in windows of rounds, while a shot's detectors arrive in the order of time.

*Commit boundaries* cut a shot into *segments*. A window around each boundary decides which errors
cross it (`boundary.py`), and each segment is then decoded on its own. `buffers.py` sizes the
windows, `schedule.py` builds their decoders, and `progress.py` takes shots through them.
"""

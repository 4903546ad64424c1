"""Sliding-window decoding, while a shot's detectors arrive in the order of time.

*Commit boundaries* cut a shot into *segments*. A *window* reaches a buffer of rounds to each side
of a boundary, and decides which errors cross it (`boundary.py`). With those fixed, each segment is
decoded on its own. A *step* commits one segment and the boundary at its end. `buffers.py` sizes the
windows, `steps.py` and `schedule.py` build all decoders before the first shot, and `progress.py`
takes shots through the steps. `peek.py` answers before a step is due. For a stream of raw results,
`circuit_loops.py` builds the model and `readings.py` derives the events and priors.

The code assumes that detectors are numbered in the order of time. So a *place* in a shot is a
detector's number, and an error *lies* at its first detector. Loops are not unrolled: steps that
recur share their decoders. A *question* is a set of observables for which a gap is wanted. No
answer may depend on how a shot's events were split into pieces.
"""

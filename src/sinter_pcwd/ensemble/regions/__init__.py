"""Divides a large model into overlapping *regions*, so that a round on one doubtful spot costs the
same in a circuit of any width or depth. A memory of d syndrome rounds is a single region.

`layout.py` finds where they lie. `partition.py` builds a `Problem` for the whole model and for each
kind of region. `transfer.py` takes corrections to a region and back.
"""

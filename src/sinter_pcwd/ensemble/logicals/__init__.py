"""Searches for the logical operator that is cheapest under the beliefs of a BP run.

In two-dimensional codes a logical operator is a *string*, which a shortest-path search finds for
all lanes at once (`strings.py`). Its graph is built in four steps: `nodes.py`, the edges between
them in `lattice.py`, the part that strings can pass in `cover.py` (with `torus.py`), and the flat
arrays of `string_graph.py`. Other codes need Gaussian elimination (`elimination.py`), which is
slower. `complement.py` weighs what either finds, and `candidates.py` keeps it.
"""

"""Min-sum belief propagation, for 32 runs at once in the lanes of a vector.

`min_sum.py` is the algorithm. It walks the graph of `checks.py`, in the order of `tiles.py`, from
the `priors.py` of each lane. `lanes.py` gives Numba the vector type.
"""

"""What makes a circuit fail: error budgets, and the faults of single shots.

The sensitivity of the logical error rate to a group of faults is how many more of them a failing
shot holds than an ordinary one. `failures.py` finds failing shots, by sampling or with `rare/`.
`locations.py` lists where the circuit has noise, `derivatives.py` shares each error among those
locations, and `budget.py` sums them by group. `shot.py` names the faults of one shot.
"""

"""From a circuit and a machine's readout to what a decoder needs: priors for each shot.

`operations.py` reads the circuit, and `envelope.py` adds the Pauli errors that a lost qubit acts
like. `effects.py` finds what each flips, and `lifetimes.py` how likely it is once a result is
flagged as lost. `model.py` joins that with Stim's own model. `sampler.py` simulates the circuit.
"""

"""Gives the decoder each measurement's analogue value, and not only its sign."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, ndtr

import sinter_pcwd as pcwd

SHOTS, ROUNDS, FLIP, NOISE = 10_000, 5, 0.01, 0.85
code, rng = pcwd.triangular_code(5), np.random.default_rng(0)
checks, qubits = code.check_matrix.shape

# Errors: a bit flip on each qubit in each round, then a wrong readout of each check in each round.
now, later = sp.eye(ROUNDS + 1, ROUNDS), sp.eye(ROUNDS + 1, ROUNDS, -1)
matrix = sp.hstack([sp.kron(now, code.check_matrix), sp.kron(now + later, sp.eye(checks))])
logical = np.hstack([np.tile(code.logicals, ROUNDS), np.zeros((1, ROUNDS * checks))])
priors = np.repeat([FLIP, ndtr(-1 / NOISE)], [ROUNDS * qubits, ROUNDS * checks])
decoder = pcwd.Decoder.from_check_matrix(
    matrix, priors=priors, observables=logical, decoder="pcwd-correlated"
)

# A readout is the true sign plus Gaussian noise. The nearer it is to 0, the likelier it is wrong.
readouts = 1 + NOISE * rng.standard_normal((SHOTS, ROUNDS * checks))
errors = np.hstack([rng.random((SHOTS, ROUNDS * qubits)) < FLIP, readouts < 0])
soft = np.tile(priors, (SHOTS, 1))
soft[:, ROUNDS * qubits :] = expit(-2 * np.abs(readouts) / NOISE**2)

events, flips = errors @ matrix.T % 2, errors @ logical.T % 2
for name, own in (("hard", None), ("soft", soft)):
    failures = (decoder.decode_batch(events, priors=own) != flips).sum()
    print(f"{name} readout: {failures} of {SHOTS} shots failed")

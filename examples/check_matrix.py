"""Decodes the Steane code from its check matrix, without Stim."""

import numpy as np

from sinter_pcwd import Decoder

checks = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])
decoder = Decoder.from_check_matrix(checks, priors=0.01)
error = np.array([0, 0, 0, 0, 1, 0, 0])
print("correction:", decoder.decode(checks @ error % 2))

"""The examples in docstrings run with the imports that docs/reference/api.md names."""

import numpy as np
import pytest
import sinter
import stim

import sinter_pcwd


@pytest.fixture(autouse=True, scope="session")
def _imports_of_the_examples(doctest_namespace):
    public = {name: getattr(sinter_pcwd, name) for name in sinter_pcwd.__all__}
    doctest_namespace.update(public, np=np, sinter=sinter, stim=stim)

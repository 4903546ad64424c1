"""The benchmarks' results: that they resume, and that the docs hold them."""

import fingerprints
import pages
import pytest
import run
import store
from store import Count, NotMeasured, Results, Study


def test_the_docs_tables_are_those_of_the_results():
    """If this fails, `make benchmarks` writes them."""
    tables = {name: text for name, text in run.outputs().items() if isinstance(text, str)}
    assert pages.blocks() == tables


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "origin", lambda: {"commit": "abc", "machine": "this"})
    monkeypatch.setattr(store, "cores", lambda cores=store.cores: cores()[:1])
    monkeypatch.setattr(fingerprints, "fingerprint", lambda probe: "fixed")
    return Results("part", measures=True, folder=tmp_path)


def test_a_value_is_measured_once(results):
    calls = []

    def square(x):
        calls.append(x)
        return x * x

    assert [results.value(square, x) for x in (2, 3, 2)] == [4, 9, 4]
    assert calls == [2, 3]
    assert results.of("part").value(square, 3) == 9
    with pytest.raises(NotMeasured):
        results.of("part").value(square, 4)
    with pytest.raises(NotMeasured):
        results.of("part").estimate(Study("chain:3:0.1", "pymatching"))


def test_a_count_resumes_after_a_kill_and_at_a_later_commit(results, monkeypatch):
    count = Count("repetition:3:0.01", "vacuous", failures=10**6, shots=100)
    results.counts(count)
    with results.files()[0].open("a") as file:
        file.write("   50,   3,")
    monkeypatch.setattr(store, "origin", lambda: {"commit": "def", "machine": "this"})
    assert results.counts(count._replace(shots=250))[0].shots == 250
    assert {cost.commit for cost in results.costs()} == {"abc", "def"}


def test_a_rate_from_few_failures_is_left_out():
    assert [pages.rate(failures, 1000) for failures in (29, 30)] == ["", "3.0e-2 (30)"]


def test_results_of_a_decoder_that_answers_otherwise_are_dropped(results, monkeypatch):
    def seven():
        return 7

    ours, peer = (Count("repetition:3:0.01", n, 10**6, 100) for n in ("vacuous", "pymatching"))
    study = Study("chain:3:0.1", "pcwd-fast", 2)
    monkeypatch.setitem(fingerprints.BY_DECODER, "pymatching", ())
    results.counts(ours, peer), results.value(seven), results.estimate(study)
    assert results.is_current()
    monkeypatch.setattr(fingerprints, "fingerprint", lambda probe: "changed")
    assert not results.is_current()
    assert results.of("part").value(seven) == 7  # Reading changes nothing.

    left = Results("part", measures=True, folder=results.folder).of("part")
    assert left.counts(peer)[0].shots == 100
    for read in (
        lambda: left.counts(ours),
        lambda: left.value(seven),
        lambda: left.estimate(study),
    ):
        with pytest.raises(NotMeasured):
            read()


def test_a_fingerprint_tells_two_efforts_apart(monkeypatch):
    monkeypatch.setattr(fingerprints, "ENSEMBLE_MODELS", ("toric:2:0.14",))
    first, again = (fingerprints.fingerprint.__wrapped__("ensemble") for _ in range(2))
    monkeypatch.setattr("sinter_pcwd.ensemble.budget.LOG_PRICE", 2.3)
    assert first == again != fingerprints.fingerprint.__wrapped__("ensemble")

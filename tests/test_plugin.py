import pickle
from pathlib import Path

import _sinter_pcwd_hook
import numpy as np
import pytest
import sinter
import stim
from helpers import ROOT, build, model_of, sample, shell

import sinter_pcwd
from sinter_pcwd import memory_circuit, sinter_decoders, toric_code, triangular_code

CIRCUIT = memory_circuit(triangular_code(5), p=0.05)
HAS_HOOKED = "python -c \"import sinter; print('pcwd' in sinter.BUILT_IN_SAMPLERS)\""


def test_public_names():
    assert all(getattr(sinter_pcwd, name).__doc__ for name in sinter_pcwd.__all__)
    assert type(sinter_decoders()) is dict
    assert tuple(sinter_decoders()) == _sinter_pcwd_hook.NAMES
    assert tuple(sinter_pcwd.sinter_samplers()) == _sinter_pcwd_hook.SAMPLER_NAMES


@pytest.mark.parametrize("name", _sinter_pcwd_hook.NAMES)
def test_one_decoder_object_predicts_for_many_models(name, tmp_path):
    decoders = pickle.loads(pickle.dumps(sinter_decoders()))
    for circuit in (CIRCUIT, memory_circuit(toric_code(1), p=0.1)):
        dem, (events, _) = model_of(circuit), sample(circuit, 50)
        expected = build(dem, name).decode_batch(events)
        for custom in (decoders, None):  # None goes through the hook.
            found = sinter.predict_observables(
                dem=dem, dets=events, decoder=name, custom_decoders=custom
            )
            assert (found == expected).all()
        dem.to_file(tmp_path / "dem")
        stim.write_shot_data_file(data=events, path=tmp_path / "in", format="01", num_detectors=18)
        sinter.predict_on_disk(
            decoder=name,
            dem_path=tmp_path / "dem",
            dets_path=tmp_path / "in",
            dets_format="01",
            obs_out_path=tmp_path / "out",
            obs_out_format="01",
            custom_decoders=decoders,
        )
        assert (tmp_path / "out").read_text().split() == ["".join(map(str, r)) for r in expected]


def test_postselection_is_the_only_discard():
    task = sinter.Task(circuit=CIRCUIT, postselection_mask=np.array([1, 0, 0], np.uint8))
    (stats,) = sinter.collect(
        num_workers=1,
        tasks=[task],
        decoders=["pcwd-fast"],
        custom_decoders=sinter_decoders(),
        max_shots=20_000,
    )
    assert stats.discards / stats.shots == pytest.approx(
        sample(CIRCUIT, 100_000)[0][:, 0].mean(), abs=0.02
    )
    assert 0 < stats.errors < 0.03 * stats.shots


def test_a_refusal_survives_the_workers():
    task = sinter.Task(circuit=memory_circuit(triangular_code(3), p=0.01, rounds=2))
    with pytest.raises(Exception, match="noisy measurements"):
        sinter.collect(num_workers=1, tasks=[task], decoders=["projection"], max_shots=10)


def test_the_flag_works_with_the_hook_off(tmp_path):
    assert shell(HAS_HOOKED, tmp_path, SINTER_PCWD_NO_HOOK="1").stdout == "False\n"
    done = shell(
        f"sinter collect --circuits {ROOT}/circuits/*666* --decoders restriction --max_shots 100 "
        "--processes 1 --custom_decoders_module_function sinter_pcwd:sinter_decoders",
        tmp_path,
        SINTER_PCWD_NO_HOOK="1",
    )
    assert ",restriction," in done.stdout


def test_the_hook_imports_nothing(tmp_path):
    listing = 'python -c "import sys; print(*sorted(sys.modules))"'
    assert "sinter_pcwd" not in shell(listing, tmp_path).stdout.split()
    alone = (
        f'python -S -c "import os, sys; old = set(sys.modules); import {_sinter_pcwd_hook.__name__}'
    )
    added = shell(f'{alone}; print(*set(sys.modules) - old)"', ROOT / "hook").stdout
    assert added.split() == ["_sinter_pcwd_hook"]
    assert shell(HAS_HOOKED, tmp_path).stdout == "True\n"


@pytest.mark.parametrize(
    ("source", "check"),
    [
        ("", "not hasattr(sinter, 'BUILT_IN_DECODERS')"),
        ("BUILT_IN_DECODERS = {}\nBUILT_IN_SAMPLERS = []", "sinter.BUILT_IN_DECODERS == {}"),
        (
            "BUILT_IN_DECODERS = {'pcwd': 7}\nBUILT_IN_SAMPLERS = {}",
            "sinter.BUILT_IN_DECODERS['pcwd'] == 7 and 'pcwd-fast' in sinter.BUILT_IN_SAMPLERS",
        ),
    ],
)
def test_the_hook_respects_another_sinter(tmp_path, source, check):
    (tmp_path / "sinter.py").write_text(f"class Decoder: pass\n{source}")
    assert shell(f'python -c "import sinter; print({check})"', tmp_path).stdout == "True\n"


def test_the_start_file_installs_the_hook_once_where_no_pth_file_is_read():
    """As Python does from 3.15 on."""
    packages = Path(_sinter_pcwd_hook.__file__).parent
    script = (
        f"import pkgutil, sys; sys.path.append('{packages}'); "
        f"entry = pkgutil.resolve_name(open('{packages}/sinter_pcwd.start').read().strip()); "
        "before = len(sys.meta_path); entry(); entry(); import sinter; "
        "print(len(sys.meta_path) - before, 'pcwd' in sinter.BUILT_IN_DECODERS)"
    )
    assert shell(f'python -S -c "{script}"', ROOT).stdout == "1 True\n"


def test_the_hook_lives_beside_another_of_its_kind(tmp_path):
    other = (ROOT / "hook/_sinter_pcwd_hook.py").read_text().replace(" or self.searching", "")
    (tmp_path / "other.py").write_text(other.replace('"pcwd-ml")', '"theirs")'))
    script = (
        "import other; other.install(); import sinter; "
        "print({'restriction', 'theirs'} <= {*sinter.BUILT_IN_SAMPLERS})"
    )
    assert shell(f'python -c "{script}"', tmp_path).stdout == "True\n"

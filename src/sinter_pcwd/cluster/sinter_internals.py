"""Every private name of sinter that we lean on."""

from pathlib import Path
from typing import Any

import sinter

from sinter_pcwd.validation import tested_with

with tested_with("sinter", sinter.__version__, "1.16.0"):
    from sinter._collection._mux_sampler import MuxSampler


def sampler_for(task: sinter.Task, custom: dict[str, Any], folder: Path) -> sinter.CompiledSampler:
    """Sinter's own way from a decoder's name to a sampler, with its postselection and discards."""
    with tested_with("sinter", sinter.__version__, "1.16.0"):
        mux = MuxSampler(
            custom_decoders=custom,
            count_observable_error_combos=False,
            count_detection_events=False,
            tmp_dir=folder,
        )
    return mux.compiled_sampler_for_task(task)

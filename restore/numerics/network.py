"""The trained networks, which ship in the package and run on one thread."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

WEIGHTS = Path(__file__).resolve().parent.parent / "weights"
BATCH = 8  # windows at a time, whose planes stay in the second-level cache


@cache
def network(name: str) -> Callable[..., np.ndarray]:
    """A function from batches of the inputs to a batch of the output.

    Those that take windows work in integers, so that no window's output depends on its batch.
    """
    # Its wheels would otherwise keep a database of usage in the home folder, and upload it.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime  # only now: the classic method does without

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(
        WEIGHTS / f"{name}.onnx", options, ["CPUExecutionProvider"]
    )
    names = [each.name for each in session.get_inputs()]
    return lambda *inputs: session.run(None, dict(zip(names, inputs, strict=True)))[0]

"""The typed settings. CI runs mypy on this file, and fails if an ignore is not needed."""

from dataclasses import fields
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numpy as np
import pytest

import restore
from restore import keywords
from restore.settings import DetectSettings, FlowSettings, RemoveSettings, ScanSettings
from restore.stages import STEPS

FRAMES = np.zeros((3, 8, 8), np.uint8)


def test_mypy_refuses_what_the_functions_do() -> None:
    with pytest.raises(TypeError, match="treshold"):
        restore.run(FRAMES, treshold=9)  # type: ignore[call-arg]
    with pytest.raises(TypeError, match="strength"):
        restore.estimate_flow(FRAMES, strength="gentle")  # type: ignore[call-arg]
    with pytest.raises(restore.InputError, match="choose from gentle"):
        restore.run(FRAMES, strength="mild")  # type: ignore[arg-type]


@pytest.mark.parametrize(
    ("function", "typed", "kinds"),
    [
        (restore.estimate_flow, keywords.FlowKeywords, [FlowSettings, ScanSettings]),
        (restore.detect_dirt, keywords.DetectKeywords, [DetectSettings]),
        (restore.remove_dirt, keywords.RemoveKeywords, [RemoveSettings]),
    ],
)
def test_every_setting_is_typed_and_documented(function: Any, typed: Any, kinds: Any) -> None:
    hints = get_type_hints(typed)
    settings = {each.name: each.metadata for kind in kinds for each in fields(kind)}
    assert hints.keys() == settings.keys()
    for name, hint in hints.items():
        assert f" {name} (" in function.__doc__
        if get_origin(hint) is Literal:
            assert get_args(hint) == settings[name]["choices"]


def test_runs_other_settings_are_steps() -> None:
    names = get_type_hints(keywords.RunKeywords).keys() - get_type_hints(keywords.FlowKeywords)
    assert names - DetectSettings.names() <= {step.name for step in STEPS}

"""A calibrated model as a JSON file, which carries its format's version."""

import json
from pathlib import Path
from typing import Any

from prepay.files.output import whole_file
from prepay.files.sheet import FilePath, read_bytes
from termstructure import InputError, ShortRateModel, VolCurve
from termstructure.errors import choose, located, suggestion
from termstructure.models import MODELS

FORMAT, VERSION = "prepay-model", 1
_PARAMETERS = ("mean_reversion", "shift", "node_compounding")


def save_model(model: ShortRateModel, path: FilePath) -> None:
    """Write a model to a file that `read_model` and `--model FILE` accept."""
    if not isinstance(model, ShortRateModel):
        raise InputError(f"model: {model!r} is not a model. For a calibration, pass its .model.")
    vol = vars(model.vol) if isinstance(model.vol, VolCurve) else model.vol
    content = {"format": FORMAT, "format_version": VERSION, "model": model.name, "vol": vol}
    content |= {name: getattr(model, name) for name in _PARAMETERS}
    with whole_file(Path(path)) as stream:
        stream.write(f"{json.dumps(content, indent=2, default=float)}\n".encode())


def read_model(path: FilePath) -> ShortRateModel:
    """Read a model that `save_model` or `prepay calibrate --save` wrote."""
    way_out = "Make one with prepay calibrate --save."
    try:
        content: Any = json.loads(read_bytes(path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not a model file. {way_out}"
        ) from None
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise InputError(f"{path}: this is not a model file. {way_out}")
    with located(f"{path}, "):
        if (version := content.pop("format_version", None)) != VERSION:
            raise InputError(
                f"format_version: this release reads version {VERSION}, not {version!r}. "
                "Upgrade prepay."
            )
        fields = ("model", "vol", *_PARAMETERS)
        for name in sorted(content.keys() ^ set(fields)):
            fault = "is missing." if name in fields else f"is not known.{suggestion(name, fields)}"
            raise InputError(f"{name}: this entry {fault} {way_out}")
        kind, vol = choose("model", content.pop("model"), MODELS), content.pop("vol")
        if isinstance(vol, dict):
            vol = VolCurve(vol.get("tenors", ()), vol.get("vols", ()))
        return kind(vol, **content)

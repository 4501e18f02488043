"""Calibrated rate models and fitted prepayment models as JSON files with a format version."""

import json
from pathlib import Path
from typing import Any

from montecarlo import OTS, Kiyama, SchwartzTorous, SCurve, Sherris, USMortgage, Zipkin
from prepay.files.output import whole_file
from prepay.files.sheet import FilePath, read_bytes
from termstructure import InputError, ShortRateModel, VolCurve
from termstructure.errors import choose, located, suggestion
from termstructure.models import MODELS

FORMAT, PREPAYMENT_FORMAT, VERSION = "prepay-model", "prepay-prepayment", 1
_PARAMETERS = ("mean_reversion", "shift", "node_compounding")
_BEHAVIOURS: dict[str, Any] = {
    kind.name: kind for kind in (Sherris, SchwartzTorous, Kiyama, OTS, Zipkin, SCurve, USMortgage)
}


def save_model(model: ShortRateModel, path: FilePath) -> None:
    """Write a lattice model to a file that `read_model` and `--model FILE` accept.

    Args:
        model: One of the four models that have a lattice.
        path: The JSON file, which is written whole or not at all.

    Example:
        >>> import prepay as pp
        >>> import tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "model.json")
        >>> save_model(pp.HullWhite(0.01, 0.03), path)
        >>> read_model(path).mean_reversion
        0.03
        >>> folder.cleanup()
    """
    if not isinstance(model, ShortRateModel):
        raise InputError(
            f"{model!r} is not a model. For a calibration, pass its .model.", field="model"
        )
    if model.name not in MODELS:
        raise InputError(
            f"{model.name} has no file. Give its parameters in a settings file.", field="model"
        )
    vol = vars(model.vol) if isinstance(model.vol, VolCurve) else model.vol
    parameters = {name: getattr(model, name) for name in _PARAMETERS}
    _write(path, FORMAT, {"model": model.name, "vol": vol, **parameters})


def read_model(path: FilePath) -> ShortRateModel:
    """Read a model that `save_model` or `prepay calibrate --save` wrote.

    Args:
        path: The JSON file.

    Returns:
        The model, with its volatility as it was saved.

    Example:
        >>> import prepay as pp
        >>> import tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "model.json")
        >>> save_model(pp.HullWhite(0.01, 0.03), path)
        >>> read_model(path).mean_reversion
        0.03
        >>> folder.cleanup()
    """
    way_out = "Make one with prepay calibrate --save."
    content = _read(path, FORMAT, f"this is not a model file. {way_out}")
    with located(f"{path}, "):
        _check_entries(content, ("model", "vol", *_PARAMETERS), way_out)
        kind, vol = choose("model", content.pop("model"), MODELS), content.pop("vol")
        if isinstance(vol, dict):
            vol = VolCurve(vol.get("tenors", ()), vol.get("vols", ()))
        return kind(vol, **content)


def save_prepayment(
    model: Sherris | SchwartzTorous | Kiyama | OTS | Zipkin | SCurve, path: FilePath
) -> None:
    """Write a prepayment model to a file for `read_prepayment_model` and `--prepayment FILE`.

    Args:
        model: One of the named prepayment models, such as the `model` of a fit.
        path: The JSON file, which is written whole or not at all.

    Example:
        >>> import tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "prepayment.json")
        >>> save_prepayment(OTS(), path)
        >>> read_prepayment_model(path) == OTS()
        True
        >>> folder.cleanup()
    """
    if type(model) not in _BEHAVIOURS.values():
        raise InputError(
            f"{model!r} has no file. Give one of {', '.join(_BEHAVIOURS)}; of a fit, its .model.",
            field="model",
        )
    _write(path, PREPAYMENT_FORMAT, {"model": model.name, **vars(model)})


def read_prepayment_model(
    path: FilePath,
) -> Sherris | SchwartzTorous | Kiyama | OTS | Zipkin | SCurve:
    """Read a prepayment model that `save_prepayment` or `prepay fit --save` wrote.

    Args:
        path: The JSON file.

    Returns:
        The model, as an engine's `prepayment` takes it.

    Example:
        >>> import tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "prepayment.json")
        >>> save_prepayment(OTS(), path)
        >>> read_prepayment_model(path) == OTS()
        True
        >>> folder.cleanup()
    """
    way_out = "Make one with prepay fit --save."
    content = _read(path, PREPAYMENT_FORMAT, f"this is not a prepayment model's file. {way_out}")
    with located(f"{path}, "):
        kind = choose("model", content.pop("model", ""), _BEHAVIOURS)
        _check_entries(content, tuple(vars(kind())), way_out)
        model: Sherris = kind(**content)
        return model


def _write(path: FilePath, name: str, content: dict[str, Any]) -> None:
    text = json.dumps(
        {"format": name, "format_version": VERSION, **content}, indent=2, default=float
    )
    with whole_file(Path(path)) as stream:
        stream.write(f"{text}\n".encode())


def _read(path: FilePath, name: str, refusal: str) -> dict[str, Any]:
    try:
        content: Any = json.loads(read_bytes(path))
    except json.JSONDecodeError as error:
        raise InputError(refusal, place=f"{path}, line {error.lineno}: ") from None
    except (UnicodeDecodeError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.pop("format", None) != name:
        raise InputError(refusal, place=f"{path}: ")
    if (version := content.pop("format_version", None)) != VERSION:
        raise InputError(
            f"this release reads version {VERSION}, not {version!r}. Upgrade prepay.",
            place=f"{path}, ",
            field="format_version",
        )
    return content


def _check_entries(content: dict[str, Any], fields: tuple[str, ...], way_out: str) -> None:
    for name in sorted(content.keys() ^ set(fields)):
        fault = "is missing." if name in fields else f"is not known.{suggestion(name, fields)}"
        raise InputError(f"this entry {fault} {way_out}", field=name)


read_prepayment = read_prepayment_model

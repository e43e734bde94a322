"""The file of learnt models: plain numbers in JSON, with a format number and a checksum."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from gateway.common.errors import InputError
from gateway.forecast.features import NAMES
from gateway.forecast.learnt import Learnt
from gateway.forecast.spread import USUAL_SPREAD
from gateway.site.model import Site

FORMAT = 1
_MOST_BYTES = 20_000_000


@dataclass(frozen=True)
class Models:
    """The trained model of each asset, and the Unix time of their training."""

    trained_s: int
    by_asset: Mapping[str, Learnt]


class _Envelope(msgspec.Struct):
    format: int
    crc32: int = 0
    models: msgspec.Raw = msgspec.Raw(b"null")


def models_path(site: Site) -> Path:
    """Return the path of the site's file of models."""
    return site.store_folder / "models.json"


def encoded(models: Models) -> bytes:
    """Return the contents of the file for these models."""
    body = msgspec.json.encode(models, enc_hook=np.ndarray.tolist)
    return msgspec.json.encode(_Envelope(FORMAT, zlib.crc32(body), msgspec.Raw(body)))


def read_models(path: Path) -> Models | None:
    """Return the stored models, or None if there is no file. Raises InputError if it cannot be used."""
    try:
        if not path.exists():
            return None
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise ValueError("it is no file of models")
        envelope = msgspec.json.decode(path.read_bytes(), type=_Envelope)
        if envelope.format != FORMAT:
            raise ValueError(f"its format is {envelope.format}, and this mgw reads {FORMAT}")
        if envelope.crc32 != zlib.crc32(envelope.models):
            raise ValueError("its checksum is wrong")
        models = msgspec.json.decode(envelope.models, type=Models, dec_hook=_array)
        for model in models.by_asset.values():
            _check_shapes(model)
    except (OSError, ValueError, TypeError, IndexError, RecursionError, msgspec.DecodeError) as error:
        raise InputError(f"{path}: cannot be used ({error}).") from None
    return models


def _array(kind: Any, values: Any) -> Any:
    array = np.array(values)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array


def _check_shapes(model: Learnt) -> None:
    shapes = {member.correction.predict(np.zeros((2, len(NAMES)))).shape for member in model.members}
    if shapes != {(2,)} or model.spread.weights.shape != USUAL_SPREAD.weights.shape:
        raise ValueError("a model has the wrong shape")

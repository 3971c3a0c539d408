"""A model of the chronos-forecasting library: its revision, its weights, and its answers kept on disk."""

import hashlib
import os
import sys
import threading
import time
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, warn
from densitystack.core.files import atomic_path

# No file that could hold code is downloaded.
_FILES = ("*.json", "*.safetensors")
_SECONDS_BETWEEN_REPORTS = 10
_ADVICE = "Give a name such as 'amazon/chronos-2', or a folder with its config.json and model.safetensors."
_lock = threading.Lock()


def find_revision(model: str) -> str:
    """The commit on the model hub, or the checksum of a folder's files. It does not import torch."""
    if not all(map(find_spec, ("chronos", "torch", "huggingface_hub"))):
        raise InputError(
            f"The pretrained model {model!r} needs chronos-forecasting and PyTorch. "
            "Install them with: pip install chronos-forecasting"
        )
    if not _is_folder(model):
        return _commit(model)
    folder = Path(model).expanduser()
    if not (folder / "config.json").is_file():
        raise InputError(f"There is no pretrained model in {folder.absolute()}. {_ADVICE}")
    files = sorted(file.absolute() for pattern in _FILES for file in folder.glob(pattern))
    return _checksum(tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in files))


def predict(model: str, revision: str, context: Floats, steps: int) -> tuple[Floats, Floats]:
    """The model's own levels, and its quantiles as (series, step, level), for series seen together."""
    single = np.where(np.isnan(context), np.nan, context).astype("<f4", order="C")
    key = hashlib.sha256(repr((single.shape, steps)).encode() + single.tobytes()).hexdigest()
    path = _cache_folder() / revision / f"{key[:32]}.npz"
    try:
        with path.open("rb") as file, np.load(file) as saved:
            return saved["levels"], saved["quantiles"].astype(float)
    # An entry that is absent or damaged is made again. Damage surfaces as almost any exception.
    except Exception:
        pass
    with _lock:
        levels, quantiles = _load(model, revision).predict(single, steps)
    try:
        with atomic_path(path) as partial, partial.open("wb") as entry:
            np.savez(entry, levels=levels, quantiles=quantiles)
    except (OSError, InputError):
        warn(
            f"Forecasts can't be kept in {path.parent}. Set DENSITYSTACK_CACHE to a folder that is writable."
        )
    return levels, quantiles.astype(float)


def _cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "densitystack"
    return Path(os.environ.get("DENSITYSTACK_CACHE") or usual).expanduser() / "pretrained"


def _is_folder(model: str) -> bool:
    """A name on the model hub is OWNER/NAME, and anything else is a path."""
    return model.count("/") != 1 or model[0] in "./~" or model[-1] == "/" or Path(model).is_dir()


@cache
def _checksum(files: tuple[tuple[Path, int, int], ...]) -> str:
    whole = hashlib.sha256()
    for path, _, _ in files:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()[:40]


@cache
def _commit(model: str) -> str:
    from huggingface_hub import hf_hub_download

    name, _, revision = model.partition("@")
    try:
        return Path(hf_hub_download(name, "config.json", revision=revision or None)).parent.name
    except Exception as error:
        raise _not_fetched(model, error) from error


def _not_fetched(model: str, error: Exception) -> InputError:
    reason = str(error).strip().partition("\n")[0]
    return InputError(f"{model!r} is no folder, and the model hub did not give it ({reason}). {_ADVICE}")


def _weights_folder(model: str, revision: str) -> str:
    from huggingface_hub import snapshot_download

    if _is_folder(model):
        if find_revision(model) != revision:
            raise InputError(f"The model in {model} has changed since the earlier rounds. Start afresh.")
        return str(Path(model).expanduser())
    try:
        return snapshot_download(model.partition("@")[0], revision=revision, allow_patterns=list(_FILES))
    except Exception as error:
        raise _not_fetched(model, error) from error


@dataclass
class _LoadedModel:
    name: str
    pipeline: Any
    reported: float
    n_series: int = 0

    def predict(self, context: np.ndarray, steps: int) -> tuple[Floats, np.ndarray]:
        import torch
        from chronos import Chronos2Pipeline

        # Chronos-2 takes the rows as one multivariate series. The other models take each alone.
        inputs = torch.from_numpy(context)
        is_joint = isinstance(self.pipeline, Chronos2Pipeline)
        made = self.pipeline.predict(inputs[None] if is_joint else inputs, prediction_length=steps)
        self.n_series += len(context)
        if time.monotonic() - self.reported > _SECONDS_BETWEEN_REPORTS:
            print(f"{self.name} has forecast {self.n_series:,} series so far.", file=sys.stderr, flush=True)
            self.reported = time.monotonic()
        quantiles = (made[0] if is_joint else made).float().cpu().numpy()
        return np.array(self.pipeline.quantiles, float), quantiles.swapaxes(1, 2)


@lru_cache(maxsize=1)
def _load(model: str, revision: str) -> _LoadedModel:
    print(
        f"Loading {model} ({revision[:7]}) for the rounds that are not cached.", file=sys.stderr, flush=True
    )
    folder = _weights_folder(model, revision)
    import torch
    from chronos import BaseChronosPipeline

    device = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        pipeline = BaseChronosPipeline.from_pretrained(
            folder, device_map=device, dtype=torch.float32, use_safetensors=True
        )
    except Exception as error:
        raise InputError(f"chronos-forecasting can't load {model!r} ({error}). {_ADVICE}") from error
    if not hasattr(pipeline, "quantiles"):
        raise InputError(f"{model!r} draws random samples. Use a Chronos-2 or a Chronos-Bolt model.")
    return _LoadedModel(model, pipeline, time.monotonic())

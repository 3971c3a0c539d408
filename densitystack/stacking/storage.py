"""Loading a saved stacking fit of any kind, which runs nothing that is in it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from densitystack import __version__
from densitystack.core.codec import DAMAGE, from_json
from densitystack.core.errors import InputError
from densitystack.core.files import PathLike
from densitystack.core.limits import LIMITS, check_limit
from densitystack.stacking.boost.fit import BoostFit
from densitystack.stacking.densitystackr.backfit import DensityStackFit
from densitystack.stacking.densitystackr.xgbstack import XgbStackFit
from densitystack.stacking.fit import StackFit
from densitystack.stacking.saved_format import FORMAT, SIZE_LIMIT, VERSION, checksum
from densitystack.stacking.spline.fit import SplineFit

_KINDS = {each.kind: each for each in (SplineFit, BoostFit, DensityStackFit, XgbStackFit)}


def load_stack_fit(path: PathLike) -> StackFit:
    try:
        with Path(path).open("rb") as file:
            content = file.read(LIMITS[SIZE_LIMIT] + 1)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"Could not read {path}: {getattr(error, 'strerror', None) or error}.") from None
    return _read(content, str(path))


def fit_from_json(text: str) -> StackFit:
    """Rebuild a fit from the text of `fit.to_json()`.

    Parameters
    ----------
    text : str
        The JSON.

    Returns
    -------
    StackFit

    See Also
    --------
    load_fit : For a fit in a file.

    Notes
    -----
    The text is one JSON object. Its `format` is "densitystack fit" and its `version` is 3. Versions 1 and 2
    still load, and a newer one is refused. `written_by` is the package's version, and `kind` is spline,
    boost, density_stack or xgbstack. `sha256` is that of `json.dumps(fit, sort_keys=True)`, so re-indenting
    is harmless and editing is not.

    `fit` has the formula, models, inputs, computed variables and result tables, and then the bases,
    coefficients and spreads, or the members, or the forests with their nodes in preorder. An array is its
    shape and its values in row order, and a table is a list of columns with a name, type and values. NaN and
    infinities are text. Fits of `density_stack` and `xgbstack` hold their training rows. Those of `fit_stack`
    do not, so once loaded they have no `fitted()`.

    Examples
    --------
    >>> from densitystack import fit_stack
    >>> fit_from_json(fit_stack("a + b ~ 1", {"a": [0, -1], "b": [-1, 0]}, ridge=1).to_json()).models
    ('a', 'b')
    """
    if not isinstance(text, str):
        raise InputError(f"text must be what a fit's to_json() returned; got {type(text).__name__}.")
    return _read(text, "The text")


def _read(content: str | bytes, source: str) -> StackFit:
    check_limit(SIZE_LIMIT, len(content), source)
    try:
        saved = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError(f"{source} is not JSON: it is damaged, cut short or not a saved fit.") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise InputError(f"{source} is not a saved fit. Give the fit.json that save() or `stack` wrote.")
    version = saved.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"{source} has format version {version}, which is newer than the {VERSION} that densitystack "
            f"{__version__} reads. Upgrade densitystack."
        )
    try:
        if version not in range(1, VERSION + 1) or saved["sha256"] != checksum(saved["fit"]):
            raise ValueError("it has changed since it was saved")
        fit = from_json(_KINDS[saved["kind"]], saved["fit"])
        if version in (1, 2) and fit.held_out is not None:
            models = fit.held_out.models.rename(columns={"log_score": "log_density"})
            fit = replace(fit, held_out=replace(fit.held_out, models=models))
        _try_out(fit)
    except DAMAGE as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"{source} is damaged ({reason}). Restore it, or fit and save again.") from None
    return fit


def _try_out(fit: StackFit) -> None:
    """Parts that do not fit together fail here, rather than later in the user's hands."""
    with np.errstate(over="raise", invalid="raise"):
        fit.summary()
        if fit.mean_weights is None:
            return
        fit.weights(fit._usual_rows({"": [0]}))
        row = np.array([[len(each.levels) - 1 if each.levels else each.typical for each in fit._variables]])
        results = fit._errors_of_logs(row) if fit.has_bands else fit._logits(row)
    if not np.isfinite(results).all():
        raise ValueError("its weights are not finite")

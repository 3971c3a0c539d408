"""Opening a saved fit of either kind: an ensemble, or a stacking fit."""

from typing import TYPE_CHECKING

from densitystack.core.files import PathLike
from densitystack.ensembles.engine import fit_file

if TYPE_CHECKING:
    from densitystack.ensembles.fit import EnsembleFit
    from densitystack.stacking.fit import StackFit


def load_fit(path: PathLike) -> "EnsembleFit | StackFit":
    """Read a fit of any kind that `fit.save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The file, such as one of `densitystack fit`, or the fit.json of `densitystack stack`.

    Returns
    -------
    EnsembleFit or StackFit

    See Also
    --------
    fit_ensemble, fit_stack : Make the fits.

    Examples
    --------
    >>> import tempfile
    >>> from densitystack import fit_stack
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit_stack("a + b ~ 1", {"a": [0, -1], "b": [-1, 0]}, ridge=1).save(f"{folder}/fit.json")
    ...     load_fit(f"{folder}/fit.json")
    <SplineFit of 'a', 'b' on 2 rows>
    """
    # Each kind loads libraries that the other does not need.
    if fit_file.is_ensemble(path):
        from densitystack.ensembles.fit import load_ensemble

        return load_ensemble(path)
    from densitystack.stacking.storage import load_stack_fit

    return load_stack_fit(path)

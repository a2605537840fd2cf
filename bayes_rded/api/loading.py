"""Open a saved fit."""

import warnings
from os import PathLike

from bayes_rded.api.fit import Fit
from bayes_rded.api.model import DelayModel
from bayes_rded.checks.suite import examined
from bayes_rded.errors import FitWarning
from bayes_rded.posterior.older_fits import outdated
from bayes_rded.posterior.saving import storage


def load(path: str | PathLike[str]) -> Fit:
    """Restore a saved fit.

    Parameters
    ----------
    path
        A file that `Fit.save` wrote, or the folder of the `fit` command.

    Returns
    -------
    Fit
        Whole, with its data.

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> rded.load("fit.nc").model == fit.model
    True
    """
    fit = Fit(**vars(storage.read(path, DelayModel)))
    if fit.checked is None:
        fit = examined(fit)
    for note in outdated(fit.equation, fit.panel):
        warnings.warn(note, FitWarning, stacklevel=2)
    return fit

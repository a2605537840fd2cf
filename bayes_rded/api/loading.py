"""Open a saved fit."""

from os import PathLike

from bayes_rded.api.fit import Fit
from bayes_rded.api.model import DelayModel
from bayes_rded.posterior import storage


def load(path: str | PathLike[str]) -> Fit:
    """Restore a fit from a file that `Fit.save` wrote, or from the folder of the `fit` command."""
    return Fit(**vars(storage.read(path, DelayModel)))

"""How the studies fit: one fit to a core, and without a word."""

import warnings

from bayes_rded import FitWarning


def quiet_fit(model, panel, **options):
    """At the defaults, less the refits under other models, which change no finding.

    Warnings are off from here on, so each study counts or prints the verdicts itself.
    """
    warnings.simplefilter("ignore", FitWarning)
    usual = {"seed": 1, "cores": 1, "progress": False, "robustness": False}
    return model.fit(panel, **usual | options)

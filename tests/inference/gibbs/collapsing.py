"""The sampler's collapsed posterior at one draw, for tests of the steps within it."""

import numpy as np
from bayes_rded.inference.gibbs.collapse import Collapse, Fixtures
from bayes_rded.inference.gibbs.curve_priors import curve_priors
from bayes_rded.inference.gibbs.gram import BasisProducts
from bayes_rded.inference.gibbs.ridge import Ridge


def collapse(design, draw, weights=1.0):
    equation = design.equation
    fixtures = Fixtures(design, BasisProducts(equation.basis.values), curve_priors(equation), None)
    weights = weights * np.ones_like(design.growth)
    return Collapse(fixtures, draw, weights, Ridge(), np.random.default_rng(0), effects=False)

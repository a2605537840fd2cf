"""What happens before a driver rises, from a side regression on its next values.

Those leads have a flat prior, and all its lags a wide one (Schmidheiny and Siegloch 2023). The
other terms and the noise are as in one typical draw. The last rows have no leads, and are left out.
"""

from dataclasses import replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.gram import gram_at
from bayes_rded.inference.gaussian.leaving_out import LeavingOut
from bayes_rded.inference.staggered import later_growth
from bayes_rded.model.design import Design
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Driver

LEADS = 2
_LEAST_TIMES = 3  # that have their leads
_WIDE = 1e3  # times the largest effect that the model allows


class Leads:
    def __init__(self, design: Design, inputs: Inputs, typical: Parameters) -> None:
        self._inputs, self._typical, self._gram = inputs, typical, None
        kept = (np.arange(len(design.growth)) < len(design.growth) - LEADS)[:, None]
        if (design.observed & kept).any(axis=1).sum() >= _LEAST_TIMES:
            fewer = replace(design, growth=design.growth * kept, observed=design.observed & kept)
            self._gram = gram_at(fewer, typical)

    def pushes(self, index: int, *, clustered: bool) -> tuple[Array, Array] | None:
        """What a rise of 1 adds to the outcome 2 and 1 steps before it: a mean, and a root R of
        the covariance R'R. If `clustered`, that allows for how much the units disagree.

        None if the panel cannot tell, or the term reads the response, whose future is no control.
        """
        if (gram := self._gram) is None:
            return None
        equation = gram.design.equation
        term = equation.of_kind(Driver)[index]
        if term.feeds_back or term.between:
            return None
        columns, channels = self._columns(gram.design, term), len(term.rise)
        size = np.sqrt(np.mean(columns[gram.design.observed] ** 2))
        columns = np.dstack([columns, later_growth(gram.design, index)])
        white, others = gram.latent.noise.white(columns / size), gram.terms(self._typical, index)
        (matrix, score), ahead = gram.products(white).beside(others), LEADS * channels
        ridge = np.eye(len(score) - ahead) / (_WIDE * term.amplitudes[-1]) ** 2
        ridge += 1e-10 * np.diag(matrix.diagonal()[ahead:])
        explained = np.linalg.solve(matrix[ahead:, ahead:] + ridge, matrix[ahead:, :ahead])
        apart = np.vstack([np.eye(ahead), -explained])
        if not np.trace(apart.T @ matrix @ apart) > 1e-6 * np.trace(matrix[:ahead, :ahead]):
            return None
        axes, variances = LeavingOut(gram, self._typical).covariance(others, white @ apart)
        reading = equation.growth_scale / size * axes.T.reshape(-1, LEADS, channels) @ term.rise
        sds = np.sqrt(variances.clip(1, None if clustered else 1))
        return score @ apart @ axes @ reading, sds[:, None] * reading

    def _columns(self, design: Design, term: Driver) -> Array:
        """Each channel at the leads, and then at every lag: time x unit x lag * channel."""
        equation, lags = design.equation, LagPrior.single(range(LEADS + term.reach + 1))
        flat = replace(term, delay=lags, filters=np.ones((len(term.rise), 1)))
        source = term.channels_of(self._inputs)
        centred = source[..., : equation.window.stop] - term.centre[:, None]
        lagged = flat.lagged(np.nan_to_num(flat.filtered(centred, equation.window)))
        lagged = np.roll(lagged, -LEADS, axis=0).transpose(0, 2, 3, 1)
        return design.over_spans(lagged.reshape(*design.growth.shape, -1))

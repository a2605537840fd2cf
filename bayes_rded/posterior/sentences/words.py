"""Words for the response and its delays that are true for each kind of response."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.data.phrases import count
from bayes_rded.model.derived_terms import Modifier
from bayes_rded.posterior.result import Posterior

ONE_SERIES = (
    "This is one series, with no other units to compare with. Trend and season are allowed for as "
    "smooth terms, but anything else that moved together with a driver would look the same."
)


def number(value: float) -> str:
    """Two significant digits, written out unless that would take many zeros."""
    if np.isinf(value):
        return "no limit"
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.1e}"
    rounded = float(f"{value:.2g}") + 0.0
    decimals = max(0, 1 - int(np.floor(np.log10(abs(rounded))))) if rounded else 0
    return f"{rounded:,.{decimals}f}"


@dataclass(frozen=True)
class Words:
    name: str  # the response, as the model reads it
    step: str
    growth: bool  # whether its growth is what is explained, from each time to the next
    ratio: str = ""  # as "rate", if the logarithm of that is explained
    plain: str = ""  # the response without its logarithm, if it has one

    @classmethod
    def of(cls, fit: Posterior) -> "Words":
        panel, step, growth = fit.panel, fit.panel.grid.step_name, bool(fit.equation.family.lead)
        name, logged = panel.response_name, panel.response_name in panel.logged
        if ratio := fit.equation.family.ratio_name:
            name = f"the {ratio} of {'new ' * panel.cumulative}{name}"
            return cls(name, step, growth, ratio=ratio, plain=name)
        plain = f"{'new ' * panel.cumulative}{name}" * (logged and not panel.accumulated)
        if panel.accumulated and (growth or logged):
            name = f"{'the rise in ' * (not growth)}the {'log ' * logged}running total of {name}"
        elif panel.cumulative:
            name = f"the {'log ' * logged}rise in {name} per {step}"
        else:
            name = panel.label(name)
        return cls(name, step, growth, plain=plain)

    @property
    def relative(self) -> bool:
        """Whether a difference is best said in per cent."""
        return bool(self.plain)

    @property
    def outcome(self) -> str:
        """What is explained: "the growth of cases", or "sales"."""
        return f"the growth of {self.name}" if self.growth else self.name

    @property
    def observed(self) -> str:
        """What is seen of the `outcome`."""
        return self.name.removeprefix(f"the {self.ratio} of ") if self.ratio else self.outcome

    @property
    def size(self) -> str:
        """What an effect is counted in."""
        if self.ratio:
            return self.name.replace("the ", "the log ", 1)
        return f"growth per {self.step}" if self.growth else self.name

    @property
    def lag_axis(self) -> str:
        return f"{self.step}s before {'the step of growth' if self.growth else 'the response'}"

    @property
    def level(self) -> str:
        """What the outcomes add up to."""
        return f"the {'level' if self.growth else 'running total'} of {self.name}"

    def long_run(self, drivers: pd.DataFrame) -> str:
        """What the long run in a table of `drivers` means."""
        meaning = "The long run is where the response to a lasting rise ends."
        if drivers["lasting_change_in"].eq("level").any():
            meaning = (
                f"The long run is the lasting change in {self.level}: the own past pulls it back, "
                "so the difference in growth dies away."
            )
        if len(drivers.query("probability > 0.5 and long_run == 0")):
            meaning += " It is 0 where an effect passes, or its driver is absent."
        return meaning

    def after(self, lag: int) -> str:
        """When the outcome comes, for a driver that is higher now."""
        if not self.growth:
            same = f"{'on' if self.step.endswith('day') else 'in'} the same {self.step}"
            return f"{count(lag, self.step)} later" if lag else same
        if not lag:
            return f"from that {self.step} to the next"
        return f"between {lag} and {count(lag + 1, self.step)} later"

    def lag(self, lag: int) -> str:
        """`after`, for a heading."""
        return f"{lag} to {count(lag + 1, self.step)} later" if self.growth else self.after(lag)

    def delay(self, lag: float) -> str:
        """A mean lag in calendar time. Growth over a step is dated at its middle."""
        return f"{lag + self.growth / 2:.1f}"

    def direction(self, up: bool) -> str:
        """Follows "tends to"."""
        if self.growth:
            return (
                "grow faster (or fall more slowly)" if up else "grow more slowly (or fall faster)"
            )
        return "be higher" if up else "be lower"

    def more(self, up: bool) -> str:
        """Follows "goes with"."""
        if self.growth:
            return f"{'faster' if up else 'slower'} growth"
        return f"{'higher' if up else 'lower'} {(self.ratio or 'value').rstrip('s')}s"


def modifier_label(fit: Posterior, term: Modifier) -> str:
    """What its column is called, on the scale that the model reads."""
    if not term.feeds_back:
        return fit.panel.label(term.by)
    words = Words.of(fit)
    return f"the latest value of {words.size if words.ratio else words.name}"

"""The frequentist procedure of Dubey et al., for any panel."""

from bayes_rded.replication.procedure import run
from bayes_rded.replication.result import Replication

__all__ = ["Replication", "run"]

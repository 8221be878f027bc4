"""A penalty rule of your own, against DSADM's. Run it with ``python penalty_rule.py``."""

from dataclasses import dataclass
from math import sqrt

import tieline


@dataclass(frozen=True)
class SquareRootBalance:
    """Move c by the square root of the residuals' ratio, instead of by a fixed factor."""

    largest_step: float = 4.0

    def next_penalty(self, step: tieline.Step) -> float:
        ratio = sqrt((step.mismatch + 1e-12) / (step.change + 1e-12))
        return step.penalty * min(max(ratio, 1 / self.largest_step), self.largest_step)


if __name__ == "__main__":
    for name, rule in (("DSADM", None), ("square root", SquareRootBalance())):
        result = tieline.solve("ren-118", penalty=100, rule=rule)
        print(f"{name}: {result.status} after {result.iterations} iterations")

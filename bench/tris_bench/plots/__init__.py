"""The usual figures of a paper. Each function takes `ax=`, and returns its matplotlib Axes.

Without `ax`, a function opens a pyplot figure that is one IEEE column wide. In both cases,
`ax.figure.savefig("name.pdf")` embeds TrueType fonts, and no Type 3 fonts.
"""

from tris_agents.training.learning_curves import learning_curves
from tris_bench.plots.gaps import gap_against_time
from tris_bench.plots.iterations import convergence
from tris_bench.plots.patterns import beampattern
from tris_bench.plots.sweeps import sweep, trade_off

__all__ = [
    "beampattern",
    "convergence",
    "gap_against_time",
    "learning_curves",
    "sweep",
    "trade_off",
]

"""Linear beams that lean toward the targets: the work behind `zf`, `mrt` and the FP start.

Beam k is F_k (p_k g_k + t sum_i a_i y_ik). The filter F_k weights the units and nulls the other
users and the clutter, each as deeply as its *ridge* says: 0 is a perfect null, and a large ridge
is none. Each round finds the lean t that just meets the thresholds, then refits the unit weights
so that every unit is at its limit, and the shares p and y to what the users and targets received.
"""

from tris_baselines.linear.rounds import lean_beams
from tris_baselines.linear.state import NO_NULL, PERFECT_NULL, min_sinrs, served_users

__all__ = ["NO_NULL", "PERFECT_NULL", "lean_beams", "min_sinrs", "served_users"]

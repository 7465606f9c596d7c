"""Linear beams, turned toward the targets as far as the constraints need: `zf`, `rzf`, `mrt`.

With the filters f of `tris_gym.beamforming.protection`, beam k is p_k f_k + s sum_t y_tk f_t. A
link's ridge is its loading over its own strength: 0 is a perfect null, and a large ridge gives no
null. Each round finds the sensing share s that just meets the thresholds. It then refits the unit
weights so that every unit is at its limit, and the amplitudes p and y to what the links received.
"""

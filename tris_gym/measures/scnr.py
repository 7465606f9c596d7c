"""The signal to clutter and noise ratio (SCNR) of each target's echo, with the optimal filter."""

from tris_gym.measures import Array, Block, Setting, register_measure

LOADING = 1e-14  # It keeps coinciding directions invertible, however strong their echoes are.


def scnr(block: Block, beams: Array) -> Array:
    """Return p_t b_t^H (I + sum_{j != t} p_j b_j b_j^H)^-1 b_t, over targets and clutter j.

    p_j = E_j ||h_j^H W||^2 / noise is the SNR of echo j at one unit, and b_j = h_j / |h_j|. With
    G = B^H B and X = (I + G diag(p))^-1, this equals p_t (X G)_tt / X_tt.
    """
    xp, settings, n_targets = block.xp, block.settings, block.targets.shape[2]
    links, n_clutter = xp.concat([block.targets, block.clutter], axis=2), block.clutter.shape[2]
    echo_db = [0.0] * n_targets + [settings["clutter_echo_db"] for _ in range(n_clutter)]
    echo_gains = xp.asarray([10.0 ** ((settings["echo_gain_db"] + each) / 10) for each in echo_db])
    snrs = echo_gains * xp.sum(block.received(links, beams), axis=2) / block.radar_noise

    responses = links / (xp.abs(links) + 1e-300)
    identity = xp.eye(links.shape[2], dtype=links.dtype)
    gram = xp.conj(responses).mT @ responses + LOADING * links.shape[1] * identity
    inverse = xp.linalg.inv(identity + gram * snrs[:, None, :])
    ratios = xp.linalg.diagonal(inverse @ gram) / xp.linalg.diagonal(inverse)
    return (snrs * xp.real(ratios))[:, :n_targets]


register_measure(
    "scnr",
    scnr,
    settings={
        "clutter_echo_db": Setting(
            30.0, "echo gain of clutter relative to that of a target [dB]", -300, 300
        )
    },
)

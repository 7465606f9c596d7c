"""Energy efficiency: the rate for each watt that the transmitter consumes."""

from tris_gym.measures import Array, Block, Setting, register_measure


def energy_efficiency(block: Block, beams: Array) -> Array:
    """Return sum_k c_k R_k / (||W||_F^2 / amplifier_efficiency + circuit power)."""
    circuit_power = 10.0 ** (block.settings["circuit_power_dbm"] / 10.0 - 3.0)
    amplifier_power = block.measure("power", beams) / block.settings["amplifier_efficiency"]
    return block.measure("sum_rate", beams) / (amplifier_power + circuit_power)


register_measure(
    "energy_efficiency",
    energy_efficiency,
    unit="bit/J/Hz",
    settings={
        "amplifier_efficiency": Setting(
            0.35, "radiated power divided by the power that the amplifiers consume", 0, 1
        ),
        "circuit_power_dbm": Setting(
            20.0, "power consumption excluding the amplifiers [dBm]", -300, 300
        ),
    },
)

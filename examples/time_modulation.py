"""Send 16-QAM to two users through the units' switches, and plot what they receive.

Writes time_modulation.png to the current folder.
"""

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from tris_baselines import solve
from tris_gym.model.time_modulation import modulate, required_backoff_db

PERIODS, SAMPLES = 1024, 256
CLOCKS = {"exact timing": None, "256 slots a period": 256, "32 slots a period": 32}

env = gym.make("tris_gym:TRIS-ISAC-v0")
env.reset(seed=0)
problem = env.unwrapped.problem
solution = solve(problem, "zf")
beamformers = solution.beamformers

rng = np.random.default_rng(0)
symbols = rng.choice([-3, -1, 1, 3], (problem.n_beams, PERIODS, 2)) @ [1, 1j] / np.sqrt(10)
noise = rng.normal(size=(problem.n_users, PERIODS, 2)) @ [1, 1j] / np.sqrt(2)
noise *= np.sqrt(problem.noise_power)[:, None]
backoff_db = required_backoff_db(beamformers, symbols, problem.unit_power)
switchings = {
    name: modulate(beamformers, symbols, problem.unit_power, backoff_db=backoff_db, slots=slots)
    for name, slots in CLOCKS.items()
}

to_users = problem.channels.conj().T
own_gains = np.diag(to_users @ beamformers)[:, None]
formula_db = 10 * np.log10(2 ** problem.evaluate(beamformers).rates - 1)
print(f"back-off {backoff_db:.1f} dB; SINR by the formula {formula_db.round(1)} dB")

figure = Figure(figsize=(12, 5.4), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[2, 3])
switch, spectrum = left.subplots(2)
constellations = right.subplots(problem.n_users, len(CLOCKS), sharex=True, sharey=True)

exact = switchings["exact timing"]
states = exact.waveform(SAMPLES)[:3, :4].reshape(3, -1) / exact.feed_amplitude
switch.plot(
    np.arange(4 * SAMPLES) / SAMPLES, (np.arange(3)[:, None] + 0.3 * states).T, color="0.25"
)
switch.set(title="Each unit switches between two phases", xlabel="time [periods]", xticks=range(5))
switch.set_yticks(range(3), [f"unit {unit}" for unit in range(3)])

orders = np.arange(-7, 8)
powers = np.array([np.mean(np.abs(exact.harmonic(order)) ** 2) for order in orders])
levels_dbm = 10 * np.log10(powers) + 30
spectrum.bar(orders, levels_dbm + 20, 0.5, -20, color=np.where(orders == 1, "C3", "0.65"))
spectrum.set(title="Spectrum of a unit: harmonic +1 carries the signal", xticks=orders[::2])
spectrum.set(xlabel="offset from the carrier [switching rates]", ylabel="mean power [dBm]")

for column, (name, switching) in zip(constellations.T, switchings.items(), strict=True):
    received = (to_users @ switching.harmonic(1) + noise) / own_gains
    errors = received - symbols[: problem.n_users]
    sinr_db = -10 * np.log10(np.mean(np.abs(errors) ** 2, axis=1))
    print(f"{name}: SINR {sinr_db.round(1)} dB")
    for user, axes in enumerate(column):
        axes.plot(received[user].real, received[user].imag, ".", color=f"C{user}", markersize=2)
        axes.set(aspect="equal", xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), xticks=[-1, 0, 1])
        axes.set(yticks=[-1, 0, 1], title=f"user {user}: {sinr_db[user]:.1f} dB")
    column[-1].set_xlabel(name)

figure.savefig("time_modulation.png", dpi=110)

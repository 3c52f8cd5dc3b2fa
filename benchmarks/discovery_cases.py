"""Noisy Duffing oscillators, and the library in which their equation is sought."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

RATE, SAMPLES, DEGREE = 100, 2000, 5
POWERS = [(i, total - i) for total in range(DEGREE + 1) for i in range(total + 1)]
NAMES = [*(f"x^{i} v^{j}" for i, j in POWERS), "sign(x)", "sign(v)", "abs(x)", "abs(v)", "force"]
TRUE = {NAMES.index(name) for name in ("x^1 v^0", "x^0 v^1", "x^3 v^0", "force")}


def duffing(seed, noise, noisy_states=True):
    """x'' = force - c x' - k x - k3 x³, driven by a random force. Returns a library and x''.

    `noise` is a share of each signal's deviation. The force is known exactly.
    """
    rng = np.random.default_rng(seed)
    damping, stiffness, cubic = rng.uniform(0.5, 2), rng.uniform(50, 150), rng.uniform(50, 300)
    fine = 10
    force = sosfiltfilt(
        butter(4, 10, fs=RATE * fine, output="sos"), rng.normal(size=SAMPLES * fine)
    )
    force *= 60 / force.std()
    states, x, v, step = np.zeros((len(force), 3)), 0.0, 0.0, 1 / (RATE * fine)
    for moment, push in enumerate(force.tolist()):
        a = push - damping * v - stiffness * x - cubic * x**3
        states[moment] = x, v, a
        v += step * a
        x += step * v
    states = states[::fine]
    shares = noise * np.array([noisy_states, noisy_states, True])
    x, v, a = (states + shares * states.std(axis=0) * rng.normal(size=states.shape)).T
    more = [np.sign(x), np.sign(v), np.abs(x), np.abs(v), force[::fine]]
    return np.column_stack([*(x**i * v**j for i, j in POWERS), *more]), a

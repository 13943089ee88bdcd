"""The classical Runge-Kutta method, with a fixed step."""

from kernels.ode.methods.runge_kutta import RungeKutta

RK4 = RungeKutta(
    nodes=(1 / 2, 1 / 2, 1, 1),
    rows=((1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
)

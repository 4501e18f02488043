"""Borrowers who follow a prepayment model without a memory of the path.

If the share that prepays depends only on the date and the node, a class's value is linear:

    V = payment + smm · payoff + (1 − smm) · Σ discount × probability × V(child)

A pool is the weighted sum of its classes, and burns out because the keen ones leave first. Nobody
exercises rationally, so there is no kink, and three branches a node and a step a month are enough.

`claims` says what each payment brings, and `node_rates` what borrowers see at each node. `s_curve`
is the kernel for that model on monthly loans, and `tabulated` serves every other case. `slopes` is
their common adjoint, `pools` calls them all, and `floating` does so for rates that reset.
"""

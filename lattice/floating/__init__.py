"""Loans whose rates are reset, with the coupon as a second state.

Between two resets a floating-rate loan is a fixed-rate one. So a few tables of nodes are rolled
back side by side, one for each coupon of a small grid, with the claims and the exercise of a plain
loan. Value is linear in the balance. At a reset, each table therefore takes the value per unit of
balance at the coupon that its node sets, interpolated among the tables of the period that follows.

`layout` puts a step on every reset, `index` finds the index at the nodes, and `grid` chooses the
coupons. `periods` gathers those, `claims`, `reset` and `rollback` are the kernels, and `cohort`
calls them.
"""

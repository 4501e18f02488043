"""Yearly allowances: a rollback with two further states, and the policy that comes out of it."""

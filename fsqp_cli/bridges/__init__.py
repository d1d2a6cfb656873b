"""Thin adapters between other calling conventions and a Problem."""

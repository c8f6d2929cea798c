"""Drivers for probe front ends."""

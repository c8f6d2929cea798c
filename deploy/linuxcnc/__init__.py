"""LinuxCNC wiring, installed with the package so that the demo can find it."""

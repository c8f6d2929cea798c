"""The LinuxCNC driver."""

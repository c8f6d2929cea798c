"""The agent: configuration, the measuring cycle, the store, publishers and the command line."""

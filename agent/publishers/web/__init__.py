"""The page: the verdict, the probes, the commands and the history, in a browser."""

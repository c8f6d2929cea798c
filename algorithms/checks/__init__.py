"""Self-checks: what the redundancy in a scan says about its readings."""

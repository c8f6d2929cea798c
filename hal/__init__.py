"""Small protocols for the hardware, and their drivers. Users' own drivers implement `protocols`."""

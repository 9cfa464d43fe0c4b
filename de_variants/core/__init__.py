"""The pymoo `Algorithm` base and its parts."""

"""Fronts for other libraries. Import `nevergrad` or `scipy` from here; neither needs the other."""

"""Figures, in km, Mm and km/s. Each function returns a matplotlib Figure and shows nothing."""

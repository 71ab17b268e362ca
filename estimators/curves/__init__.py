"""Survival curves that assume no family, and the targets that follow from them."""

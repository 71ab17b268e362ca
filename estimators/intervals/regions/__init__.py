"""Confidence sets for (mu, sigma), with the limits and bands that follow from them."""

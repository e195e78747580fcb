"""Showing and publishing: plots, sliders, the site and the paper's figures."""

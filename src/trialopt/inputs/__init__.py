"""The tables of a study file as objects, checked against each other."""

"""From a design and true effects to probabilities: quadrature and simulation."""

"""Where a look's statistics come from: the normal approximation, a simulator or one observed trial."""

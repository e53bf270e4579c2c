"""Where a look's statistics come from: the normal law, summaries, patients or one observed trial."""

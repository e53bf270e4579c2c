"""What is believed and valued: the trial, its endpoint, the prior and the utility."""

"""Tables, figures and the written report."""

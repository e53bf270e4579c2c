"""Users' text, tables and draws, and the output folder."""

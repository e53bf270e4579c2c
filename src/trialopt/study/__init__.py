"""Study files to objects; results and their storage."""

"""What a look may do besides testing. Each file is one kind of rule."""

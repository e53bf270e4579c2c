"""Whether fields get their descriptions, which take time to read from the source. No command shows them."""

wanted = True  # it counts for the classes that are defined from now on

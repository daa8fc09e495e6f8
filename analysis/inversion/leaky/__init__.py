"""A bath and cells that trade liquid: the second family of samples that a cycle may show."""

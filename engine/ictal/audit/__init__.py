"""Measuring a detector on a lab's own animals, from a random sample that a person reads."""

"""From counted seizures to a study's result: by period, by group, and compared."""

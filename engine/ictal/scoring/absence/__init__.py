"""The built-in model of absence seizures: spike-wave discharges, found in the samples."""

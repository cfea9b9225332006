"""Welch spectra and band powers, by the hour, and the suppression that follows seizures."""

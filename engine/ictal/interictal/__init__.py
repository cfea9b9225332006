"""Interictal spikes over months: each spike, and their rates in scored time."""

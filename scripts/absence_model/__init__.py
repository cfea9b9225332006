"""What the built-in model of absence seizures is trained on, and how."""

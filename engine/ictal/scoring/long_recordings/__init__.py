"""What a long recording needs besides the paper's classifier. These steps are ours.

1. Is this signal from a brain? `ictal.quality` says, and `scoring/usable.py` leaves out the rest.
2. What is this channel's size now? `level`, and `status` for a rise that is a seizure.
3. Does a candidate look like a seizure, whatever its size? `shape`.
"""

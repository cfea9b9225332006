"""What a long recording needs besides the paper's classifier. These steps are ours.

1. Is this signal from a brain? `quality` for an hour, and `scoring/usable.py` for a subject.
2. What is this channel's size now? `level`, and `status` for a rise that is a seizure.
3. Does a candidate look like a seizure, whatever its size? `shape`.
"""

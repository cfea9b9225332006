"""For a method that measures whole recordings, a clock hour at a time.

Such a method says what it makes of one hour of signal, and of a subject's hours together. It is
given reading, signal quality, exclusions, known seizures, resume, devices and clusters.

hour      one hour: its signal, and which of it may be used
graph     a subject's hours as tasks, and the `Subject` that they make
seizures  those that the user's labels or results give
run       the `Run` that a command opens
"""

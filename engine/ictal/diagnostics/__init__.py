"""Commands that only look: `info` at recordings, and `doctor` and `bench` at this machine.

`bench` times the `stages` of scoring, or forecasts a `study`. For that, `opening` reads its
headers, `sampling` cuts samples of it, and `forecast` scores those that `extrapolation` asks for
and adds a new process's `start_up`.
"""

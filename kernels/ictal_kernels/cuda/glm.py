"""The ridge GLM's Newton iteration on a CUDA GPU: its passes, its solves and its decisions.

The host only queues rounds of four launches, in which a fit that has finished does nothing, and
looks now and then at what has been found. The principal axes come from the host's LAPACK.
"""

from __future__ import annotations

from collections.abc import Sequence

import cupy
import numpy as np

from ictal_kernels.backends import Backend
from ictal_kernels.cuda.launch import SHARED_BYTES, WARPS, Program, blocks_for, upload
from ictal_kernels.glm import newton
from ictal_kernels.glm.grid import BLOCK_ROWS
from ictal_kernels.glm.terms import LARGEST_MARGIN

_FITS = WARPS  # that share one reading of the rows
_SIDE = 64  # of a Hessian's tile
_MOST_BLOCKS = 1024  # fill any GPU, and more would only leave more sums to add
#: One block solves a fit's equations. Beyond so many columns, the host's LAPACK should be quicker.
_WIDEST = 512

PROGRAM = Program(
    "glm", BLOCK_ROWS=BLOCK_ROWS, FITS=_FITS, SIDE=_SIDE, LARGEST_MARGIN=LARGEST_MARGIN,
    HESSIAN_ROWS=newton.HESSIAN_ROWS, TOLERANCE=newton.TOLERANCE["float32"],
    SMALL_STEP=newton.SMALL_STEP, SLOW_FALL=newton.SLOW_FALL, LOSS_ROUNDING=newton.LOSS_ROUNDING,
    HESSIAN_ROUNDING=newton.HESSIAN_ROUNDING, MOST_PASSES=newton.MOST_PASSES,
)  # fmt: skip


def ridge_path(
    design: newton.Design, penalties: Sequence[float], components: Sequence[int], backend: Backend
) -> tuple[np.ndarray, np.ndarray]:
    """As `ictal_kernels.glm.newton.ridge_path`, for a design in float32."""
    if design.scores.shape[1] > _WIDEST:
        return newton.ridge_path(design, penalties, components, backend)
    order = np.argsort(penalties)[::-1]
    fits = Fits(design, np.take(penalties, order), np.asarray(components) + 1)
    # The first penalty usually takes about six passes, and each later one two or three.
    rounds = 5 + 2 * len(penalties)
    for _ in range(0, 1 + newton.MOST_PASSES * len(penalties), rounds):
        for _ in range(rounds):
            fits.advance()
        found = backend.to_host(fits.found)[np.argsort(order)]
        if (found[..., -1] >= 0).all():
            break
    return found[..., :-1], found[..., -1] == 1


class Fits:
    """The state of every fit, on the device. glm.cu describes the arrays."""

    def __init__(self, design: newton.Design, ridges: np.ndarray, widths: np.ndarray) -> None:
        (blocks, columns, rows), fits = design.scores.shape, len(widths)
        self.design, self.groups = design, blocks_for(fits, _FITS)
        self.sampled = blocks * rows > newton.HESSIAN_ROWS
        self.parts = blocks_for(blocks, blocks_for(blocks, _MOST_BLOCKS))
        self.tiles = fits * blocks_for(columns, _SIDE) ** 2
        chunks = min(blocks, newton.HESSIAN_ROWS // rows)
        self.splits = min(chunks, blocks_for(_MOST_BLOCKS, self.tiles))
        system = columns * (columns + 3) // 2
        self.shared: int = 8 * system if 8 * system <= SHARED_BYTES else 0
        self.spare: int = 0 if self.shared else system

        # The first trial is the starting point, and these make it a gain that needs a Hessian.
        # The loss is NaN until then, so that a fit with no such gain has not converged.
        self.counts = upload(np.array([(width, 0, -1, 0, 0) for width in widths]), np.int32)
        self.levels = upload(np.tile([np.nan, np.inf, np.inf, 0, 0], (fits, 1)), np.float64)
        vectors, trials = np.zeros((fits, 3, columns)), np.zeros((self.groups, columns, _FITS))
        vectors[:, 0, 0] = trials[:, 0] = design.prior
        self.vectors, self.trials = upload(vectors, np.float64), upload(trials, np.float32)
        self.ridges = upload(ridges, np.float64)
        self.found = cupy.full((len(ridges), fits, columns + 1), -1, dtype=np.float64)
        self.sums = cupy.empty((fits, self.parts, 1 + columns), dtype=np.float64)
        self.curvature = cupy.empty((fits, blocks, rows), dtype=np.float32)
        self.running = cupy.empty((fits, blocks), dtype=np.float64)
        self.hessians = cupy.empty((fits, self.splits, columns, columns), dtype=np.float32)
        self.systems = cupy.empty((fits, max(self.spare, 1)), dtype=np.float64)

    def advance(self) -> None:
        """Queue one round."""
        design, (penalties, fits, _) = self.design, self.found.shape
        blocks, columns, _ = design.scores.shape
        shape = (blocks, columns, self.sampled)
        state = (self.counts, self.levels, self.vectors, self.ridges, penalties)
        PROGRAM.launch(
            "pass_over_rows", self.groups * self.parts, design.scores, design.signs, design.weights,
            design.leverage, *shape, self.counts, fits, penalties, self.trials, self.parts,
            self.sums, self.curvature,
        )  # fmt: skip
        sums = (self.sums, self.parts, self.curvature)
        PROGRAM.launch("judge_trials", fits, *sums, *shape, *state, self.running)
        PROGRAM.launch(
            "sum_hessians", self.tiles * self.splits, design.scores, design.leverage,
            self.curvature, self.running, *shape, self.counts, self.levels, self.splits,
            self.hessians,
        )  # fmt: skip
        PROGRAM.launch(
            "next_trials", fits, self.hessians, self.splits, columns, *state, self.systems,
            self.spare, self.trials, self.found, shared=self.shared,
        )  # fmt: skip

"""`ridge_glm` and `kmeans`: many small problems in one call."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from array_api_compat import array_namespace, device, is_dask_array
from numpy.typing import ArrayLike

from ictal.errors import IctalError, counted, first_line, public, warn
from ictal.execution.threads import limited_blas
from ictal.kernels.arrays import (
    computable,
    float_type,
    is_labelled,
    like,
    mapped,
    numbers,
    on_device,
    readable,
    run,
    slices,
    thread_count,
    whole_number,
)
from ictal.kernels.signals import as_floats
from ictal.kernels.sweep import meta
from ictal_kernels import kmeans as clustering
from ictal_kernels.backends import Array, Backend
from ictal_kernels.glm import fit_weightings
from ictal_kernels.glm.terms import logistic_terms
from ictal_kernels.shim import constant

#: Points × clusters × restarts in one job: a few milliseconds on a core, or a fifth of a GPU's GiB.
_DISTANCES = {"cpu": 2**19, "gpu": 2**24}
_OUTLIER = 2e6  # times a column's usual deviation; below this, a fit is right or does not converge
_PASS_VALUES = 2**21  # of a GLM's rows, which are worth a thread of their own


class RidgeFit(NamedTuple):
    """The log odds are ``X @ coef + intercept``."""

    coef: Any
    intercept: Any


class Clusters(NamedTuple):
    """``inertia`` is the sum of the points' squared distances from their centres."""

    labels: Any
    centres: Any
    inertia: Any


Parts = TypeVar("Parts", RidgeFit, Clusters)


@public
def ridge_glm(
    X: Any, y: Any, *, penalties: ArrayLike, weights: Any = None, workers: int | None = None
) -> RidgeFit:
    """Ridge logistic regression, for every penalty and every row of weights at once.

    Each fit minimises the weighted mean log-loss + (penalty / 2) × ‖coef‖², with a free intercept.
    That is scikit-learn's ``LogisticRegression`` with ``C = 1 / (penalty * weights.sum())``. The
    columns are used as they are, so standardise them first if their units differ.

    Parameters
    ----------
    X : array, shape (..., rows, features)
        NumPy, CuPy, PyTorch, Dask or xarray. Each problem must fit in one machine's memory.
    y : array, shape (..., rows)
        True or 1 for the positive class; False, 0 or -1 for the other.
    penalties : list of float
        Each above 0.
    weights : array, shape (..., rows), optional
        0 or more, on any scale. A row of weights for each fold or resample fits them all, and a
        weight of 0 leaves a row of `X` out. The leading dimensions of the three are broadcast.
    workers : int, optional
        Threads. By default one for each core, or one in each Dask task.

    Returns
    -------
    coef : array, shape (..., penalties, features)
        On the scale of `X`. NaN for a fit that gives weight to a row that is not finite.
    intercept : array, shape (..., penalties)
        With `coef`, in a named tuple. A DataArray gains the dimension ``penalty``.

    Notes
    -----
    Under a very weak penalty, columns that are copies of each other may share their coefficient
    unevenly. A value millions of times its column's usual size can spoil a fit, and gets a warning.

    On a GPU, `X` needs room for two more copies in single precision. The problems are fitted one
    after another there, so many small ones are better left on the CPU.

    Examples
    --------
    >>> import numpy as np
    >>> from ictal.kernels import ridge_glm
    >>> random = np.random.default_rng(0)
    >>> X = random.standard_normal((5000, 2))
    >>> y = 2 * X[:, 0] - X[:, 1] + random.logistic(size=5000) > 0
    >>> ridge_glm(X, y, penalties=[1e-6, 0.1]).coef.round(1)
    array([[ 2. , -1. ],
           [ 0.9, -0.5]])
    """
    strengths = np.atleast_1d(as_floats(penalties))
    if strengths.ndim != 1 or not strengths.size or not (strengths > 0).all():
        raise IctalError(f"penalties={penalties!r:.60} cannot be used; give numbers above 0.")
    solve = partial(_ridge_glm, strengths.tolist(), workers)
    if not (is_labelled(X) and X.ndim >= 2):
        return RidgeFit(*solve(X, y, weights))
    # Where y names the rows, X may have its dimensions in any order.
    row = y.dims[0] if is_labelled(y) and y.ndim == 1 and y.dims[0] in X.dims else X.dims[-2]
    *lead, column = (dim for dim in X.dims if dim != row)
    given = [X, _named(y, "y", [*lead, row]), _named(weights, "weights", [*lead, row])]
    inputs, outputs = [[row, column], [row], [row]], [["penalty", column], ["penalty"]]
    coords = {"penalty": strengths}
    return _labelled(RidgeFit, solve, given, inputs, outputs, coords)


def _ridge_glm(
    penalties: list[float], workers: int | None, X: Any, y: Any, weights: Any
) -> tuple[Array, ...]:
    values = _table(X, "X", "(rows, features)")
    count = values.shape[-2]
    given = {"y": y, "weights": np.ones(count) if weights is None else weights}
    given = {name: numbers(each, name) for name, each in given.items()}
    for name, each in given.items():
        if tuple(each.shape[-1:]) != (count,):
            raise IctalError(
                f"{name} has shape {tuple(each.shape)}, and X has {counted(count, 'row')}; give "
                f"{name} shaped (..., {count})."
            )
    try:
        np.broadcast_shapes(values.shape[:-2], *(each.shape[:-1] for each in given.values()))
    except ValueError:
        shapes = ", ".join(str(tuple(each.shape)) for each in (values, *given.values()))
        raise IctalError(
            f"X, y and weights have the shapes {shapes}; give them the same leading dimensions, or "
            "none."
        ) from None
    arrays, dtype = [values, *given.values()], _result_type(values)
    lazy = next(filter(is_dask_array, arrays), None)
    threads = thread_count(workers, values if lazy is None else lazy)
    fit = partial(_ridge, penalties, dtype, threads)
    if lazy is not None:
        return _lazily(fit, "(n,d),(n),(n)->(p,d),(p)", arrays, {"p": len(penalties)}, [dtype] * 2)
    with limited_blas(1):  # our own threads supply the cores
        return fit(*arrays)


def _ridge(
    penalties: list[float], dtype: str, threads: int, X: Array, y: Array, weights: Array
) -> tuple[Array, Array]:
    """X stays where it is. The classes and weights are checked, and choose rows, on the host."""
    values, positive, shares = computable(X), _on_host(y), _on_host(weights)
    if not any(((positive == 1) | (positive == other)).all() for other in (0, -1)):
        raise IctalError("y holds more than the two classes; give True or False, or 1 or 0.")
    if not (np.isfinite(shares).all() and shares.min(initial=0) >= 0):
        raise IctalError("weights holds what is not a weight; give finite numbers, 0 or more.")
    lead = np.broadcast_shapes(values.shape[:-2], positive.shape[:-1], shares.shape[:-1])
    own = np.broadcast_shapes(values.shape[:-2], positive.shape[:-1], (1,) * len(lead))
    positive = np.broadcast_to(positive == 1, (*own, values.shape[-2]))
    shares = np.broadcast_to(shares, (*lead, values.shape[-2]))
    found = np.full((*lead, len(penalties), values.shape[-1] + 1), np.nan)
    with on_device(values, "glm") as backend:
        values = array_namespace(values).broadcast_to(values, (*own, *values.shape[-2:]))

        def solve(problem: tuple[int, ...], threads: int) -> None:
            fits = tuple(at if n > 1 else slice(None) for at, n in zip(problem, own, strict=True))
            each = shares[fits].reshape(-1, values.shape[-2])
            solved = _fits(values[problem], positive[problem], each, penalties, threads, backend)
            found[fits] = solved.reshape(found[fits].shape)

        spare = max(threads // max(math.prod(own), 1), 1)
        run((partial(solve, problem, spare) for problem in np.ndindex(own)), threads, backend)
        parts = (found[..., :-1].astype(dtype), found[..., -1].astype(dtype))
        coef, intercept = (like(X, backend.to_device(part)) for part in parts)
    return coef, intercept


def _fits(
    values: Array,
    positive: np.ndarray,
    weights: np.ndarray,
    penalties: list[float],
    threads: int,
    backend: Backend,
) -> np.ndarray:
    """(fits, penalties, features + 1), the intercept last."""
    weights = weights.astype(np.float64, copy=False)
    if not (weights[:, positive].any(axis=1) & weights[:, ~positive].any(axis=1)).all():
        raise IctalError("A fit has only one class of y with any weight; give it rows of both.")
    used = np.flatnonzero(weights.any(axis=0))
    probes = constant(used[:: len(used) // 255 + 1], values)
    single, level = _in_single_precision(values, probes, backend)
    xp = array_namespace(single)
    with np.errstate(over="ignore", invalid="ignore"):
        finite = xp.isfinite(single @ xp.ones_like(single[0]))
    missing, usual = ~backend.to_host(finite), _usual_deviation(backend.to_host(single[probes]))
    if missing.any():
        single = xp.where(finite[:, None], single, 0.0)
    whole = ~weights[:, missing].any(axis=1)
    if not whole.all():
        warn(
            f"X is not finite in {counted(missing.sum(), 'row')}, so a fit that uses them is NaN; "
            "leave them out, or give them a weight of 0."
        )

    spare = threads // max(int(whole.sum()), 1)
    own = _SharedPasses(threads=spare) if spare > 1 and backend.name == "numba" else backend

    def spread(step: Callable[[Any, Backend], Any], items: Sequence[Any]) -> list[Any]:
        return mapped(lambda item: step(item, own), items, threads, backend)

    found = np.full((len(weights), len(penalties), len(level) + 1), np.nan)
    try:
        fits = fit_weightings(single, positive, weights[whole], penalties, spread)
    except OverflowError:
        raise IctalError("X holds values too large to square; standardise its columns.") from None
    for place, fit in zip(np.flatnonzero(whole), fits, strict=True):
        coef, intercept = (part[:, 0] for part in fit.linear())
        found[place] = np.c_[coef, intercept - coef @ level]
        _warn_of_outliers(usual, fit.axes**2 @ fit.variance * np.count_nonzero(weights[place]))
        for penalty in np.compress(~fit.converged[:, 0], penalties):
            warn(
                f"The fit with penalty {penalty:g} did not converge; standardise the columns of X, "
                "or give larger penalties=."
            )
    return found


def _usual_deviation(rows: np.ndarray) -> np.ndarray:
    """Of each column from its median. It is 0 if no row is finite."""
    finite = rows[np.isfinite(rows).all(axis=1)].astype(np.float64)
    if not len(finite):
        return np.zeros(rows.shape[1])
    return np.quantile(np.abs(finite - np.median(finite, axis=0)), 0.75, axis=0, method="lower")


def _warn_of_outliers(usual: np.ndarray, squares: np.ndarray) -> None:
    """Newton's method would settle on the long plateau that such a value gives the loss.

    `squares` is each column's sum of squares about its mean.
    """
    if len(columns := np.flatnonzero((usual > 0) & (np.sqrt(squares) > _OUTLIER * usual))):
        warn(
            f"Column {columns[0]} of X has a value millions of times its usual size, so the "
            "fit may be wrong; give that row a weight of 0, or take logarithms."
        )


@dataclass(frozen=True)
class _SharedPasses(Backend):
    """For a fit with cores to spare. A pass gives each block's own sums, so it divides exactly."""

    threads: int = 1

    def kernel(self, definition: Any) -> Any:
        fused = super().kernel(definition)

        def shared(scores: Array, signs: Array, weights: Array, *fits: Array) -> Any:
            count = min(self.threads, scores.size // _PASS_VALUES + 1, len(scores))
            parts = zip(*(np.array_split(a, count) for a in (scores, signs, weights)), strict=True)
            found = mapped(lambda part: fused(*part, *fits), list(parts), count, self)
            return tuple(map(np.concatenate, zip(*found, strict=True)))

        return shared if definition is logistic_terms else fused


def _in_single_precision(
    values: Array, probes: Array, backend: Backend
) -> tuple[Array, np.ndarray]:
    """With the offset that came off each column first, so that usual rows keep their digits."""
    xp, on_host = array_namespace(values), isinstance(values, np.ndarray)
    if values.itemsize <= 2 or _result_type(values) == "float32":
        convert = np.ascontiguousarray if on_host else xp.asarray
        return convert(values, dtype=xp.float32), np.zeros(values.shape[1])
    if not on_host:
        values = xp.astype(values, float_type(values, "float64"), copy=False)
    probed = backend.to_host(values[probes])
    probed = probed[np.isfinite(probed).all(axis=1)]
    level = np.median(probed, axis=0) if len(probed) else np.zeros(values.shape[1])
    if not on_host:
        return xp.astype(values - constant(level, values), xp.float32), level
    with np.errstate(over="ignore"):
        return np.subtract(values, level, out=np.empty(values.shape, np.float32)), level


def _on_host(given: Array) -> np.ndarray:
    values = computable(given)
    with on_device(values) as backend:
        return backend.to_host(values if backend.device == "cpu" else readable(values))


@public
def kmeans(
    points: Any, k: int, *, restarts: int = 10, seed: int = 0, workers: int | None = None
) -> Clusters:
    """k-means for many separate problems at once, each from several k-means++ starts.

    Lloyd's iteration runs until no label changes. No problem's result depends on the others.

    Parameters
    ----------
    points : array, shape (..., n, d)
        NumPy, CuPy, PyTorch, Dask or xarray: a problem of n points for each leading index.
    k : int
        The number of clusters, at most n.
    restarts : int, default 10
        The best of so many starts is kept.
    seed : int, default 0
        Decides the starts.
    workers : int, optional
        Threads. By default one for each core, or one in each Dask task.

    Returns
    -------
    labels : array, shape (..., n)
        From 0 to k - 1. A problem with a point that is not finite has -1, and NaN in the others.
    centres : array, shape (..., k, d)
        A DataArray gains the dimension ``cluster``.
    inertia : array, shape (...)
        The sum of the squared distances to the centres. The three are a named tuple.

    Examples
    --------
    >>> import numpy as np
    >>> from ictal.kernels import kmeans
    >>> points = np.array([[[0], [2], [10], [12]], [[0], [1], [2], [50]]])
    >>> found = kmeans(points, 2)
    >>> np.sort(found.centres[..., 0])
    array([[ 1., 11.],
           [ 1., 50.]])
    >>> found.inertia
    array([4., 2.])
    """
    options = {"k": (k, 1), "restarts": (restarts, 1), "seed": (seed, 0)}
    k, restarts, seed = (whole_number(name, *rule) for name, rule in options.items())
    solve = partial(_kmeans, k, restarts, seed, workers)
    if not (is_labelled(points) and points.ndim >= 2):
        return Clusters(*solve(points))
    row, column = points.dims[-2:]
    outputs, coords = [[row], ["cluster", column], []], {"cluster": np.arange(k)}
    return _labelled(Clusters, solve, [points], [[row, column]], outputs, coords)


def _kmeans(k: int, restarts: int, seed: int, workers: int | None, given: Any) -> tuple[Array, ...]:
    points = _table(given, "points", "(problems, n, d)")
    if k > points.shape[-2]:
        raise IctalError(
            f"points has shape {tuple(points.shape)}, which is too few points for k={k}; give "
            "(problems, n, d) with n of k or more."
        )
    dtype = _result_type(points)
    solve = partial(_cluster, k, restarts, seed, dtype, thread_count(workers, points))
    if not is_dask_array(points):
        return solve(points)
    return _lazily(solve, "(n,d)->(n),(k,d),()", [points], {"k": k}, ["int64", dtype, dtype])


def _cluster(
    k: int, restarts: int, seed: int, dtype: str, threads: int, given: Array
) -> tuple[Array, ...]:
    points = computable(given)
    xp, where, (*lead, n, d) = array_namespace(points), device(points), points.shape
    count = math.prod(lead)
    with on_device(points, "kmeans") as backend:
        points, kind = xp.reshape(points, (count, n, d)), float_type(points, dtype)
        labels = xp.empty((count, n), dtype=xp.int64, device=where)
        centres = xp.empty((count, k, d), dtype=kind, device=where)
        inertia = xp.empty((count,), dtype=kind, device=where)

        def solve(some: slice) -> None:
            own = xp.astype(points[some], kind, copy=False)
            whole = xp.all(xp.isfinite(own), axis=(1, 2))
            flat = xp.reshape(xp.where(whole[:, None, None], own, 0.0), (-1, d))
            kernel = backend.kernel(clustering.kmeans)
            found = kernel(flat, np.full(len(own), n), k, restarts=restarts, seed=seed)
            labels[some] = xp.where(whole[:, None], xp.reshape(found.labels, (-1, n)), -1)
            centres[some] = xp.where(whole[:, None, None], found.centres, xp.nan)
            inertia[some] = xp.where(whole, found.inertia, xp.nan)

        most = _DISTANCES["cpu" if backend.device == "cpu" else "gpu"] // (n * k * restarts)
        batches = (slice(some.start, some.stop) for some in slices(range(count), most))
        run((partial(solve, some) for some in batches), threads, backend)
        parts = labels, centres, inertia
        return tuple(like(given, xp.reshape(part, (*lead, *part.shape[1:]))) for part in parts)


def _table(given: Any, name: str, shape: str) -> Array:
    values = numbers(given, name)
    if values.ndim < 2 or 0 in values.shape[-2:]:
        raise IctalError(f"{name} has shape {tuple(values.shape)}; give it as {shape}.")
    return values


def _result_type(values: Array) -> str:
    """float32 for single and half precision, and float64 for all else."""
    name = str(values.dtype.name if isinstance(values.dtype, np.dtype) else values.dtype)
    return "float32" if "float" in name and not name.endswith(("64", "128")) else "float64"


def _lazily(
    solve: Callable[..., Any],
    signature: str,
    arrays: list[Array],
    sizes: dict[str, int],
    dtypes: list[str],
) -> tuple[Array, ...]:
    """A task for each chunk of problems."""
    import dask.array

    whole = partial(dask.array.from_array, chunks=-1, asarray=False)
    arrays = [each if is_dask_array(each) else whole(computable(each)) for each in arrays]
    kinds = tuple(meta(arrays[0], 0, dtype) for dtype in dtypes)
    return dask.array.apply_gufunc(
        solve, signature, *arrays, output_sizes=sizes, meta=kinds, allow_rechunk=True
    )


def _named(given: Any, name: str, dims: list[Hashable]) -> Any:
    """A plain array beside a DataArray lines up from its last axis. Any further one is `fit`."""
    if given is None or is_labelled(given):
        return given
    import xarray

    values = numbers(given, name)
    more = values.ndim - len(dims)
    dims = [*(["fit"] if more == 1 else (f"fit_{i}" for i in range(more))), *dims]
    return xarray.DataArray(values, dims=dims[len(dims) - values.ndim :])


def _labelled(
    kind: type[Parts],
    solve: Callable[..., Any],
    arrays: list[Any],
    inputs: list[list[Any]],
    outputs: list[list[Any]],
    coords: dict[str, Any],
) -> Parts:
    """`inputs` and `outputs` are each array's own last dimensions. Others are matched by name."""
    import xarray

    inputs = [[] if each is None else dims for each, dims in zip(arrays, inputs, strict=True)]
    try:
        parts = xarray.apply_ufunc(
            solve, *arrays, input_core_dims=inputs, output_core_dims=outputs, dask="allowed",
            keep_attrs=False,
        )  # fmt: skip
    except ValueError as error:
        raise IctalError(
            f"The DataArrays do not line up ({first_line(error)}); give each the dimension "
            f"{inputs[0][0]!r} with the same coordinates, and none a {min(coords)!r}."
        ) from error
    return kind._make(
        part.assign_coords({dim: coords[dim] for dim in coords if dim in part.dims}).rename(name)
        for part, name in zip(parts, kind._fields, strict=True)
    )

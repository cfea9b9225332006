"""A stand-in for CuPy with emulated GPUs, so that the product's CuPy path runs here unchanged.

It offers only what the installed CuPy has, and holds every call to that CuPy's signature and every
ufunc to its table of types. NumPy then does the arithmetic and the emulator runs raw kernels. Like
CuPy, it refuses to mix host arrays with device arrays; unlike CuPy, also arrays of two devices.
`Machine.counting` gives what the calls would have cost.
"""

import operator
import sys
import threading
import time
import weakref
from contextlib import contextmanager
from functools import partial, wraps
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import cupy as real
import numpy as np
import scipy.fft

from support.gpu.costs import Cost, PlanCache, launches_in, waits_in
from support.gpu.cupy_rules import check_call, check_ufunc
from support.gpu.emulator import emulator_for


class Machine:
    """What the emulated node has, and a log of what was done on it."""

    def __init__(self, gpus=1, memory=2**32, find_races=True, edit=None):
        self.gpus, self.memory, self.find_races = gpus, memory, find_races
        self.total_memory = memory
        self.edit = edit or (lambda source: source)  # to plant a fault in the CUDA source
        self.without_barrier = (None, 0)  # the source and line of a __syncthreads() to leave out
        self.reported_free = None  # to overstate it, as when another process takes some
        self.used = self.peak = self.refusals = 0
        self.calls, self.launches, self.uploads, self.downloads = set(), [], [], []
        self.plan_caches = {}  # by thread and GPU
        self._costs, self._lock = [], threading.Lock()

    @contextmanager
    def counting(self):
        """Gives the `Cost` of what any thread does inside."""
        self._costs.append(cost := Cost())
        try:
            yield cost
        finally:
            self._costs.pop()

    def count(self, **amounts):
        with self._lock:
            for cost in self._costs:
                cost.add(**amounts)


class Launch(NamedTuple):
    kernel: str
    gpu: int
    thread: int
    stream: object


class _Current(threading.local):
    def __init__(self):
        self.devices, self.streams = [0], {}
        self.emulating = self.dry = False


machine, _current = Machine(), _Current()


def _checked(name, *arguments, **keywords):
    machine.calls.add(name)
    machine.count(calls=1)
    check_call(name, *arguments, **keywords)


def _emulated(function):
    """Its time is the device's and CuPy's, and not the product's."""

    @wraps(function)
    def call(*arguments, **keywords):
        if _current.emulating:
            return function(*arguments, **keywords)
        _current.emulating, began = True, time.thread_time()
        try:
            return function(*arguments, **keywords)
        finally:
            _current.emulating = False
            machine.count(emulating=time.thread_time() - began)

    return call


def only_counted(fused, substitute):
    """A fused kernel whose launches and FFTs are counted but not run. NumPy arrays give its result.

    That is hundreds of times as fast as the emulator, so hours of signal can be counted.
    """

    @_emulated
    def answer(arguments, keywords):
        found = substitute(
            *(_unwrap(a) if isinstance(a, ndarray) else a for a in arguments), **keywords
        )
        if isinstance(found, tuple):
            return getattr(found, "_make", tuple)(ndarray(np.array(part)) for part in found)
        return ndarray(np.array(found))

    def call(*arguments, **keywords):
        _current.dry = True
        try:
            fused(*arguments, **keywords)
        finally:
            _current.dry = False
        return answer(arguments, keywords)

    return call


def _blank_transform(name, values, n=None, **options):
    n = n or (2 * values.shape[-1] - 2 if name == "fft.irfft" else values.shape[-1])
    dtype = values.real.dtype if name == "fft.irfft" else np.result_type(values, np.complex64)
    return np.zeros((*values.shape[:-1], n // 2 + 1 if name == "fft.rfft" else n), dtype)


def _download(nbytes):
    machine.downloads.append(nbytes)
    machine.count(bytes_down=nbytes)


def _plan_cache():
    place = threading.get_ident(), Device().id
    return machine.plan_caches.setdefault(place, PlanCache(machine.count))


class Device:
    def __init__(self, device=None):
        check_call("cuda.Device", device)
        self.id = _current.devices[-1] if device is None else getattr(device, "id", device)
        if not 0 <= self.id < machine.gpus:
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")

    def __enter__(self):
        _current.devices.append(self.id)
        return self

    def __exit__(self, *error):
        _current.devices.pop()

    def __repr__(self):
        return f"<CUDA Device {self.id}>"

    def __eq__(self, other):
        return isinstance(other, Device) and other.id == self.id

    __hash__ = None  # as in CuPy

    @property
    def mem_info(self):
        operator.attrgetter("cuda.Device.mem_info")(real)
        machine.count(calls=1, queries=1)
        return machine.reported_free or machine.memory - machine.used, machine.memory


class Stream:
    def __init__(self, *arguments, **keywords):
        _checked("cuda.Stream", *arguments, **keywords)
        self.device_id = Device().id

    def __enter__(self):
        assert self.device_id == Device().id, "a stream was used on another device"
        _current.streams.setdefault(self.device_id, []).append(self)
        return self

    def __exit__(self, *error):
        _current.streams[self.device_id].pop()

    def synchronize(self):
        _checked("cuda.Stream.synchronize", self)
        machine.count(waits=1)


_DEFAULT_STREAM = object.__new__(Stream)


def get_current_stream(device_id=-1):
    _checked("cuda.get_current_stream", device_id)
    return _stream(device_id)


def _stream(device_id=-1):
    entered = _current.streams.get(Device().id if device_id < 0 else device_id)
    return entered[-1] if entered else _DEFAULT_STREAM


class ndarray:
    __array_ufunc__ = __hash__ = None

    def __init__(self, values):
        self._values, self.device = values, Device()
        if values.base is None:
            _allocate(values)

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_function__(self, function, types, arguments, keywords):
        """As in CuPy, `np.transpose(x)` is `cupy.transpose(x)`. Dask relies on it."""
        return getattr(sys.modules["cupy"], function.__name__)(*arguments, **keywords)

    @_emulated
    def get(self, *arguments, **keywords):
        _checked("ndarray.get", self, *arguments, **keywords)
        machine.count(waits=1)
        _download(self._values.nbytes)
        return self._values.copy()

    def __getattr__(self, name):
        if name.startswith("_") or not hasattr(real.ndarray, name):
            raise AttributeError(f"cupy.ndarray has no attribute {name}")
        if not callable(getattr(self._values, name)):
            found = getattr(self._values, name)
            return ndarray(found) if isinstance(found, np.ndarray) else found
        method = _function(f"ndarray.{name}", getattr(np.ndarray, name))
        return lambda *arguments, **keywords: method(self, *arguments, **keywords)

    @_emulated
    def __getitem__(self, key):
        found = _unwrap(self)[_index(key)]
        parts = key if isinstance(key, tuple) else (key,)
        gathers = any(isinstance(part, ndarray | np.ndarray | list) for part in parts)
        machine.count(calls=1, launches=int(gathers))
        return _wrap(found)

    @_emulated
    def __setitem__(self, key, value):
        machine.count(calls=1, launches=1)
        _unwrap(self)[_index(key)] = _unwrap(value)

    def __len__(self):
        return len(self._values)

    def __iter__(self):
        return (self[i] for i in range(len(self)))


def _allocate(values):
    if machine.used + values.nbytes > machine.memory:
        machine.refusals += 1
        raise real.cuda.memory.OutOfMemoryError(values.nbytes, machine.used)
    machine.used += values.nbytes
    machine.peak = max(machine.peak, machine.used)
    weakref.finalize(values, _free, machine, values.nbytes)


def _free(owner, nbytes):
    owner.used -= nbytes


def _unwrap(value):
    if isinstance(value, ndarray):
        if value.device != Device():
            raise ValueError(f"an array of GPU {value.device.id} was used on GPU {Device().id}")
        return value._values
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return type(value)(map(_unwrap, value)) if type(value) in (list, tuple) else value


def _index(key):
    parts = key if isinstance(key, tuple) else (key,)
    for part in parts:
        if isinstance(part, np.ndarray | list):
            machine.count(bytes_up=np.asarray(part).nbytes)
        if isinstance(part, ndarray | np.ndarray) and part.dtype == bool:
            machine.count(waits=1)
            _download(8)  # the number of hits, also for an assignment
    return tuple(part if isinstance(part, np.ndarray) else _unwrap(part) for part in parts)


def _wrap(result, given=()):
    if isinstance(result, np.ndarray | np.generic):
        same = [g for g in given if isinstance(g, ndarray) and g._values is result]
        return same[0] if same else ndarray(np.asarray(result))
    if isinstance(result, tuple | list):
        return tuple(_wrap(item, given) for item in result)
    return result


def _function(name, implementation):
    transforms = name.startswith("fft.") and name.endswith("fft")
    blank = partial(_blank_transform, name)

    @_emulated
    def call(*arguments, **keywords):
        values = _unwrap(arguments)
        options = {key: _unwrap(value) for key, value in keywords.items()}
        if isinstance(implementation, np.ufunc) and implementation.signature is None:
            machine.calls.add(name)
            machine.count(calls=1)
            check_ufunc(name, values, options)
        else:
            _checked(name, *values, **options)
        with np.errstate(all="ignore"):  # A GPU raises no floating-point warnings.
            compute = blank if transforms and _current.dry else implementation
            result = compute(*values, **options)
        if name in ("empty", "empty_like") and not _current.dry:
            result.reshape(-1, order="A").view(np.uint8)[...] = 0xFF
        if transforms:
            if not _current.dry:
                result = np.asfortranarray(result)  # CuPy leaves the order to cuFFT.
            plan = result.shape[-1], result.size, result.dtype, values[0].dtype.kind
            _plan_cache().use(plan, result.nbytes)
        if name in ("ndarray.item", "ndarray.tolist"):
            _download(values[0].nbytes)
        launches = launches_in(name, values, result, options.get("out"))
        machine.count(launches=launches, waits=waits_in(name, values, options))
        return _wrap(result, (*arguments, *keywords.values()))

    call.__name__ = name.rpartition(".")[2]
    if name == "add":
        call.at = _function("add.at", np.add.at)
    return call


def _upload(name):
    """CuPy copies to a pinned buffer and queues the upload, so it is no wait."""

    @_emulated
    def call(source, *arguments, **keywords):
        if isinstance(source, ndarray):
            return _function(name, getattr(np, name))(source, *arguments, **keywords)
        _checked(name, source, *arguments, **keywords)
        values = np.array(getattr(np, name)(source, *arguments, **keywords))
        assert values.dtype.kind in "biufc", f"Unsupported dtype {values.dtype}"
        machine.uploads.append(values.nbytes)
        machine.count(bytes_up=values.nbytes)
        return ndarray(values)

    return call


def _define_operators():
    binary = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "true_divide"}
    binary |= {"floordiv": "floor_divide", "mod": "remainder", "pow": "power", "matmul": "matmul"}
    binary |= {"and": "bitwise_and", "or": "bitwise_or", "xor": "bitwise_xor"}
    binary |= {"lshift": "left_shift", "rshift": "right_shift"}
    others = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others |= {"eq": "equal", "ne": "not_equal", "neg": "negative", "abs": "abs"}
    for method, name in (binary | others | {"invert": "invert"}).items():
        call = _function(name, getattr(np, name))
        setattr(ndarray, f"__{method}__", call)
        if method in binary:
            setattr(ndarray, f"__r{method}__", lambda a, b, call=call: call(b, a))
            setattr(ndarray, f"__i{method}__", lambda a, b, call=call: call(a, b, out=a))
    for kind in (bool, int, float):
        setattr(ndarray, f"__{kind.__name__}__", lambda a, kind=kind: kind(a.get()))


_define_operators()


class RawModule:
    def __init__(self, *arguments, **keywords):
        check_call("RawModule", *arguments, **keywords)
        self._source = keywords["code"]

    def get_function(self, name):
        check_call("RawModule.get_function", self, name)

        @_emulated
        def launch(grid, block, arguments, **keywords):
            _checked("RawKernel.__call__", self, grid, block, arguments, **keywords)
            assert all(type(part) is tuple for part in (grid, block, arguments))
            (blocks,), (threads,) = grid, block
            # As in CuPy, a Python number becomes 64 bits whatever the kernel declares.
            values = [np.array(a)[()] if type(a) in (int, float) else _unwrap(a) for a in arguments]
            machine.launches.append(Launch(name, Device().id, threading.get_ident(), _stream()))
            machine.count(launches=1)
            if _current.dry:
                return
            shared = keywords.get("shared_mem", 0)
            barrier = machine.without_barrier[1] * (machine.without_barrier[0] == self._source)
            emulator_for(machine.edit(self._source)).launch(
                name, blocks, threads, values, shared, machine.find_races, barrier
            )

        return launch


def _answers(name, answer=lambda *arguments: None, method=False):
    @_emulated
    def call(*arguments, **keywords):
        _checked(name, *[None] * method, *arguments, **keywords)
        return answer(*arguments)

    return call


def _mirror(path, library):
    """A module with what both the real one and `library` have."""
    original = operator.attrgetter(path)(real) if path else real
    module = ModuleType(original.__name__)
    module.__spec__ = original.__spec__
    for name, found in vars(original).items():
        ours = vars(library).get(name)
        if name.startswith("_") or isinstance(found, ModuleType):
            continue
        if found is ours or not callable(found):
            setattr(module, name, found)
        elif ours is not None:
            setattr(module, name, _function(f"{path}.{name}".lstrip("."), ours))
    return module


def _modules():
    cupy, fft, linalg = _mirror("", np), _mirror("fft", scipy.fft), _mirror("linalg", np.linalg)
    cuda, device = ModuleType("cupy.cuda"), ModuleType("cupy.cuda.device")
    cuda.Device = device.Device = Device
    cuda.Stream, cuda.get_current_stream = Stream, get_current_stream
    properties = {"name": b"Emulated GPU", "major": 8, "minor": 0}
    cuda.runtime = SimpleNamespace(
        getDeviceCount=_answers("cuda.runtime.getDeviceCount", lambda: machine.gpus),
        getDeviceProperties=_answers(
            "cuda.runtime.getDeviceProperties",
            lambda _: properties | {"totalGlobalMem": machine.total_memory},
        ),
    )
    fft.config = SimpleNamespace(get_plan_cache=_answers("fft.config.get_plan_cache", _plan_cache))
    pool = SimpleNamespace(
        free_bytes=_answers("cuda.MemoryPool.free_bytes", lambda: 0, method=True),
        free_all_blocks=_answers("cuda.MemoryPool.free_all_blocks", method=True),
    )
    vars(cupy).update(ndarray=ndarray, RawModule=RawModule, cuda=cuda, fft=fft, linalg=linalg)
    vars(cupy).update(asarray=_upload("asarray"), array=_upload("array"))
    cupy.get_default_memory_pool = _answers("get_default_memory_pool", lambda: pool)
    cupy.__version__ = real.__version__
    return {module.__name__: module for module in (cupy, fft, linalg, cuda, device)}


_MODULES = _modules()
_USERS = ("array_api_compat.cupy", "ictal_kernels.cuda")


@contextmanager
def emulated_gpus(**options):
    """Inside, `import cupy` gives the stand-in, and NVIDIA's driver reports its GPUs."""
    from ictal.execution import devices

    global machine
    machine, driver = Machine(**options), devices.nvidia_driver
    devices.nvidia_driver = lambda: devices.Driver(machine.gpus, (12, 9))
    displaced = _swap_modules(_MODULES)
    try:
        yield machine
    finally:
        _MODULES.update(_swap_modules(displaced))
        devices.nvidia_driver = driver


def _swap_modules(incoming):
    """Exchange CuPy, and the modules that hold a reference to it, for another set."""
    import array_api_compat
    from array_api_compat.common import _helpers

    from ictal_kernels import backends, shim

    names = [name for name in sys.modules if name in _MODULES or name.startswith(_USERS)]
    outgoing = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(incoming)
    vars(array_api_compat).pop("cupy", None)
    for cached in (*vars(_helpers).values(), backends._fused_module, backends._total_memory):
        getattr(cached, "cache_clear", lambda: None)()
    backends._streams = backends._Streams()
    shim._tables.clear()
    return outgoing

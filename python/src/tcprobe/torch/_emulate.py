"""Catches PyTorch's matrix products, hands them to a twin, and counts them."""

import contextlib
import functools
import os
import re
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import torch
from torch import Tensor
from torch._C import DispatchKey
from torch.utils._python_dispatch import TorchDispatchMode, _get_current_dispatch_mode_stack

from .._program import Error, TcprobeWarning, reword
from . import _linear, _scaled
from ._attention import attention
from ._convolution import convolution, convolution_backward
from ._twin import Mode, Twin

_ATTENTION = "scaled_dot_product_attention"
_PRODUCTS: dict[str, Callable[..., Any]] = {
    **{name: getattr(_linear, name) for name in ("mm", "bmm", "addmm", "baddbmm", "addbmm", "mv", "addmv", "dot")},
    "vdot": _linear.dot,
    "_addmm_activation": _linear.addmm_activation,
    "convolution": convolution,
    "_convolution": convolution,
    "convolution_backward": convolution_backward,
    "_scaled_mm": _scaled.scaled_mm,
    "_scaled_mm_v2": _scaled.scaled_mm_v2,
    _ATTENTION: attention,
}
# The kernels of these call the operations above.
_MADE_OF_PRODUCTS = {"_trilinear", "_euclidean_dist", "affine_grid_generator", "_grouped_mm", "_foreach_mm"}
# Any other kernel with such a name multiplies matrices out of our sight.
_OTHER_PRODUCT = re.compile(
    r"(^|_)(q?(add|b|sp|hsp|int4)?mm|matmul|gemm|q?linear(?!1d|_combination)|q?conv(olution|\dd)?|attention|transformer)(_|$)"
    r"|rnn_layer|quantized_(rnn|lstm|gru)|matrix_exp"
)
_NO_PRODUCT = re.compile("pack(_|$)(?!mm)|reorder|upsample")


class Emulation:
    """What emulate returns. It can be entered again, and then counts on."""

    def __init__(self, device: str, twin: Twin, strict: bool) -> None:
        self.device = device
        self.ran: Counter[str] = Counter()
        """How often each operation ran on the twin."""
        self.left_out: Counter[str] = Counter()
        """How often each was left to PyTorch."""
        self.reasons: dict[str, str] = {}
        """Why, for each of those."""
        self.instructions: Counter[str] = Counter()
        """The number of products on each instruction. Attention makes two, and its gradient four."""
        self._twin, self._strict = twin, strict
        self._said: set[str] = set()
        self._local = threading.local()
        twin.used = self._count

    def __enter__(self) -> "Emulation":
        with contextlib.ExitStack() as stack:
            stack.enter_context(_whole_products())
            stack.enter_context(_Dispatch(self))
            vars(self._local).setdefault("stacks", []).append(stack.pop_all())
        return self

    def __exit__(self, *_: object) -> None:
        self._local.stacks.pop().close()

    def __str__(self) -> str:
        lines = [f"On the twin of {self.device}: " + (", ".join(f"{n:,} {name}" for name, n in self.ran.items()) or "nothing")]
        lines += [f"  {n:,} products on {label}" for label, n in self.instructions.items()]
        lines += [f"Left to PyTorch: {n:,} {name}, since {self.reasons[name]}" for name, n in self.left_out.items()]
        return "\n".join(lines if self.left_out else [*lines, "Left to PyTorch: nothing"])

    def _count(self, mode: Mode, messages: list[str]) -> None:
        self.instructions[mode.label] += 1
        for message in messages:
            if not re.match(r"\w+: rounded ", message):  # which is what tf32 is for
                self._warn(reword(message), kind=re.sub(r"\d+|a stack of ", "", message))

    def _warn(self, message: str, kind: str = "") -> None:
        """Warns once of each kind of thing, and names the first line outside PyTorch and this package."""
        if (kind or message) in self._said:
            return
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_code.co_filename.startswith(_OUR_FOLDERS):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, TcprobeWarning, stacklevel=level)
        self._said.add(kind or message)

    def _run(self, name: str, on_twin: Callable[[], Any], in_pytorch: Callable[[], Any]) -> Any:
        try:
            result = on_twin()
        except Error as error:
            reason = str(error)
        else:
            self.ran[name] += 1
            return result
        if self._strict:
            raise Error(f"{name} cannot run on the twin of {self.device}: {reason}")
        result = in_pytorch()  # first, so that PyTorch reports what is simply wrong
        self.left_out[name] += 1
        self.reasons[name] = reason
        self._warn(f"{name} was left to PyTorch, and did not run on the twin of {self.device}: {reason}")
        return result


_OUR_FOLDERS = tuple(str(Path(file).parent) + os.sep for file in (__file__, torch.__file__))


def emulate(
    device: str = "sim:a100",
    *,
    plan: str | None = None,
    instruction: str = "library",
    round_inputs: Literal["nearest_even", "nearest_away", "toward_zero"] = "nearest_away",
    strict: bool = False,
    state: str | os.PathLike[str] | None = None,
) -> Emulation:
    """Within "with emulate(device):", this thread's matrix products on CPU tensors run on the device's twin.

    The device is "sim:NAME", "twin:FILE", or a lab device with the controller's folder as state. plan says how k is cut,
    as for matmul. round_inputs brings float32 into tf32, where PyTorch's switches allow that. A product that the device
    cannot take is left to PyTorch with a warning, or is an error if strict is set.

    This shows what the matrix units contribute. It is not that GPU's output, since its other operations and its
    library's plans differ.
    """
    if not isinstance(device, str):
        raise TypeError(f'the device is a name such as "sim:a100", not {type(device).__name__}')
    return Emulation(device, Twin(device, plan, instruction, round_inputs, state), strict)


def _tensors(values: Sequence[Any]) -> Iterator[Tensor]:
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


def _is_plain(x: Tensor) -> bool:
    return x.is_cpu and x.layout == torch.strided and not x.is_nested and not x.is_quantized


def _dispatches(kind: Any) -> bool:
    """Tells a subclass that has operations of its own from one such as Parameter."""
    return kind.__torch_dispatch__ is not Tensor.__torch_dispatch__


def _on_twin(twin: Twin, product: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    for x in args:
        if isinstance(x, Tensor) and not _is_plain(x):
            raise Error("its tensors are not all dense and on the CPU")
    return product(twin, *args, **kwargs)


def _unknown(*_: Any, **__: Any) -> None:
    raise Error("tcprobe does not know how its kernel multiplies")


class _Dispatch(TorchDispatchMode):
    """Sees each operation below autograd and autocast, and so those of the backward pass too."""

    def __init__(self, emulation: Emulation) -> None:
        super().__init__()
        self.emulation = emulation
        self.latest: tuple[str, Tensor] | None = None

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if types and any(map(_dispatches, types)):
            return NotImplemented  # the subclass makes operations of plain tensors, and those come here
        try:
            route = _routes[func._op]
        except KeyError:
            route = _routes[func._op] = _route(func)
        if route is None:
            return func._op(*args, **kwargs) if kwargs else func._op(*args)
        return route(self, func, args, kwargs or {})

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Nothing is compiled meanwhile, so each operation is spared PyTorch's guard against that."""
        return False

    def __exit__(self, *details: Any) -> None:
        self.watch_backward()
        super().__exit__(*details)

    def look_inside(self, func: Any, args: Any, kwargs: Any, key: DispatchKey) -> Any:
        """Runs an operation's kernel so that we see the operations that it calls."""
        if key == DispatchKey.CPU and not (all(map(_is_plain, tensors := list(_tensors(args)))) and tensors):
            return func(*args, **kwargs)
        if key != DispatchKey.CPU and any(x.is_nested for x in _tensors(args)):
            key = DispatchKey.NestedTensorCPU
        TorchDispatchMode.__enter__(self)
        try:
            return (
                func.redispatch(torch._C.DispatchKeySet(key), *args, **kwargs)
                if key.name.endswith("CPU")
                else func._op_dk(key, *args, **kwargs)
            )
        finally:
            TorchDispatchMode.__exit__(self, None, None, None)

    def product(self, func: Any, args: Any, kwargs: Any, name: str, product: Callable[..., Any]) -> Any:
        def on_twin() -> Any:
            outs = [kwargs[a.name] for a in func._schema.arguments if a.is_out] if kwargs else []
            if len(outs) > 1:
                _unknown()
            given = {key: value for key, value in kwargs.items() if key != "out"}
            result = _on_twin(self.emulation._twin, product, args, given)
            out = outs[0] if outs else args[0] if name.endswith("_") else None
            if out is None:
                return result
            if out.dtype != result.dtype or (not outs and out.shape != result.shape):
                raise Error("its result does not fit where it is to go")
            return (out if out.shape == result.shape else out.resize_(result.shape)).copy_(result)

        self.watch_backward()
        before = self.emulation.ran[name]
        result = self.emulation._run(name, on_twin, lambda: func(*args, **kwargs))
        if torch.is_grad_enabled() and isinstance(result, Tensor) and self.emulation.ran[name] > before:
            self.latest = name, result
        return result

    def watch_backward(self) -> None:
        """Makes the gradient of the latest product warn if it is taken outside. Autograd has given it a node by now."""
        if self.latest and (node := self.latest[1].grad_fn):
            node.register_prehook(functools.partial(_check_backward, self.emulation, self.latest[0]))
        self.latest = None


def _current() -> Emulation | None:
    modes = [mode for mode in _get_current_dispatch_mode_stack() if isinstance(mode, _Dispatch)]
    return modes[-1].emulation if modes else None


def _check_backward(emulation: Emulation, name: str, _: object) -> None:
    def refuse() -> None:
        raise Error('it ran outside "with emulate(…):"; call backward() inside')

    if _current() is None:
        emulation._run(f"the gradient of {name}", refuse, lambda: None)


_routes: dict[object, Callable[..., Any] | None] = {}


def _route(func: Any) -> Callable[..., Any] | None:
    """Returns the method of _Dispatch for an operation, or None if it has no product in it."""
    space, _, name = func._schema.name.partition("::")

    def has(key: DispatchKey) -> bool:
        return torch._C._dispatch_has_kernel(func.name()) and bool(func.has_kernel_for_dispatch_key(key))

    if space == "aten" and (product := _PRODUCTS.get(name.removesuffix("_"))):
        return functools.partial(_Dispatch.product, name=name, product=product)
    # Under inference_mode, operations such as linear and einsum arrive whole.
    if has(DispatchKey.CompositeImplicitAutograd) and not has(DispatchKey.CPU) and not name.startswith("fbgemm_linear"):
        return None if func.is_view else functools.partial(_Dispatch.look_inside, key=DispatchKey.CompositeImplicitAutograd)
    built_in = space in ("aten", "quantized", "_quantized", "sparse", "mkl", "mkldnn", "mkldnn_prepacked", "onednn")
    if built_in and name not in _MADE_OF_PRODUCTS:
        is_product = _OTHER_PRODUCT.search(name) and not _NO_PRODUCT.search(name)
        return functools.partial(_Dispatch.product, name=name, product=_unknown) if is_product else None
    if (
        has(DispatchKey.CPU)
        or has(DispatchKey.CompositeExplicitAutograd)
        or has(DispatchKey.CompositeExplicitAutogradNonFunctional)
    ):
        return functools.partial(_Dispatch.look_inside, key=DispatchKey.CPU)
    return None


def _attention_above_autograd(*args: Any, **kwargs: Any) -> Any:
    """PyTorch would choose among kernels for the CPU here, of which one widens the operands to float32."""
    func = getattr(torch.ops.aten, _ATTENTION).default
    in_pytorch = functools.partial(func._op_dk, DispatchKey.CompositeImplicitAutograd, *args, **kwargs)
    emulation = _current()
    if emulation is None or any(_dispatches(type(x)) for x in _tensors(args)):
        return in_pytorch()

    def unseen() -> Any:
        with torch.utils._python_dispatch._disable_current_modes():
            return in_pytorch()

    return emulation._run(_ATTENTION, lambda: _on_twin(emulation._twin, attention, args, kwargs), unseen)


_switching = threading.Lock()
_switched: list[contextlib.ExitStack] = []


@contextlib.contextmanager
def _whole_products() -> Iterator[None]:
    """Keeps PyTorch from compiling, and from the fused CPU kernels that hide products, for as long as any thread emulates."""
    with _switching:
        _switched.append(undo := contextlib.ExitStack())
        if len(_switched) == 1:
            undo.callback(torch.backends.mha.set_fastpath_enabled, torch.backends.mha.get_fastpath_enabled())
            torch.backends.mha.set_fastpath_enabled(False)
            undo.callback(torch._C._set_mkldnn_enabled, torch._C._get_mkldnn_enabled())  # for its LSTM
            torch._C._set_mkldnn_enabled(False)
            undo.enter_context(torch.compiler.set_stance("force_eager"))
            library = torch.library.Library("aten", "IMPL")
            undo.callback(library._destroy)
            library.impl(_ATTENTION, _attention_above_autograd, "AutogradCPU")
    try:
        yield
    finally:
        with _switching:
            _switched.pop().close()

"""Holds each operation under emulate, and its gradient, to tcprobe.matmul."""

import contextlib
import itertools
import multiprocessing
import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pytest

import tcprobe

torch = pytest.importorskip("torch", "2.6")
nn, F, emulate = torch.nn, torch.nn.functional, tcprobe.torch.emulate

# Its sums are so coarse that a product which ran anywhere else cannot give the same bits.
COARSE = 'version = 1\n[[mode]]\nin = "bf16"\nout = "fp32"\nk = 4\nextra_alignment_bits = -17\n'


@pytest.fixture
def device(tmp_path: Path) -> str:
    torch.manual_seed(1)
    (tmp_path / "coarse.toml").write_text(COARSE)
    return f"twin:{tmp_path / 'coarse.toml'}"


def rand(*shape: int, dtype: Any = torch.bfloat16, grad: bool = False) -> Any:
    return torch.randn(shape).to(dtype).requires_grad_(grad)


def on(device: str, cast: str = "bf16") -> Callable[..., Any]:
    return lambda a, b, c=None, plan="c=last": tcprobe.matmul(a, b, c, device, cast=cast, plan=plan)


def same(x: Any, y: Any) -> bool:
    return x.dtype == y.dtype and torch.equal(x, y)


@pytest.mark.parametrize("context", [contextlib.nullcontext, torch.no_grad, torch.inference_mode])
def test_each_product(device: str, context: Any) -> None:
    with context():
        x, w, bias, y, mm = rand(2, 5, 40), rand(7, 40), rand(7), rand(2, 40, 7), on(device)
        assert not same(x @ y, mm(x, y))
        cases = [
            (lambda: F.linear(x, w, bias), mm(x, w.T, bias)),
            (lambda: F.linear(x, w), mm(x, w.T)),
            (lambda: x @ y, mm(x, y)),
            (lambda: x[0] @ y, mm(x[0], y)),
            (lambda: w @ w[0], mm(w, w[0])),
            (lambda: w[1] @ w[0], mm(w[1], w[0])),
            (lambda: torch.bmm(x, y), mm(x, y)),
            (lambda: torch.mm(x[0], y[0], out=x.new_empty(0)), mm(x[0], y[0])),
            (lambda: torch.matmul(x, y, out=x.new_empty(2, 5, 7)), mm(x, y)),
            (lambda: torch.bmm(x, y, out_dtype=torch.float32), on(device, "fp32")(x, y)),
            (lambda: torch.addmm(bias, x[0], y[0], beta=0.3, alpha=3), mm(x[0], y[0], bias.float() * 0.3, "c=last, alpha=3")),
            (lambda: torch.baddbmm(bias * torch.nan, x, y, beta=0), mm(x, y)),
            (lambda: bias.repeat(5, 1).addmm_(x[0], y[0]), mm(x[0], y[0], bias)),
            (lambda: torch.addbmm(bias, x, y), mm(x[1], y[1], mm(x[0], y[0], bias))),
            (lambda: torch.addmv(bias, w, w[0]), mm(w, w[0], bias)),
            (lambda: torch.einsum("bik,bkj->bji", x, y), mm(x, y).mT),
            (lambda: torch.tensordot(x, w, ([2], [1])), mm(x, w.T)),
            (lambda: x[..., :0] @ y[:, :0], x.new_zeros(2, 5, 7)),
        ]
        for number, (operation, want) in enumerate(cases):
            with emulate(device, strict=True) as run:
                got = operation()
            assert same(got, want), number
            assert run.ran.total() == 1, number


def test_gradients(device: str) -> None:
    x, w, bias, y, g = (
        rand(2, 33, 40, grad=True),
        rand(30, 40, grad=True),
        rand(30, grad=True),
        rand(2, 40, 30, grad=True),
        rand(2, 33, 30),
    )
    mm = on(device)
    with emulate(device, strict=True):
        of_linear = torch.autograd.grad(F.linear(x, w, bias), (x, w), g)
        others = [
            torch.autograd.grad(d, (x, y), g) for d in (x @ y, torch.einsum("bik,bkj->bij", x, y), torch.baddbmm(bias, x, y))
        ]
    assert same(of_linear[0], mm(g, w))
    assert same(of_linear[1], mm(g.flatten(0, 1).T, x.flatten(0, 1)))
    for of_x, of_y in others:
        assert same(of_x, mm(g, y.mT))
        assert same(of_y, mm(x.mT, g))


def test_a_backward_pass_outside_warns(device: str) -> None:
    x = rand(3, 3, grad=True)
    with emulate(device) as run:
        loss = (x @ x).sum()
    with pytest.warns(tcprobe.TcprobeWarning, match=r"the gradient of mm was left to PyTorch.*call backward\(\) inside"):
        loss.backward()
    assert run.left_out == {"the gradient of mm": 1}


def test_autocast_and_a_weight_changed_through_data(device: str) -> None:
    layer, x = nn.Linear(40, 7), torch.randn(5, 40)
    for _ in range(2):
        with emulate(device, strict=True), torch.autocast("cpu", torch.bfloat16):
            y = layer(x)
        assert same(y, on(device)(x.bfloat16(), layer.weight.bfloat16().T, layer.bias.bfloat16()))
        layer.weight.data[0] += 1
    layer, x = layer.bfloat16(), x.bfloat16()
    with emulate(device, strict=True):
        before = layer(x)
        layer.weight.data.neg_(), layer.bias.data.neg_()
        assert same(layer(x), -before)


def test_a_convolution_and_its_gradients_bit_for_bit(device: str) -> None:
    x, w, bias, g, mm = rand(2, 3, 6, 6, grad=True), rand(5, 3, 3, 3, grad=True), rand(5), rand(2, 5, 6, 6), on(device)
    with emulate(device, strict=True):
        y = F.conv2d(x, w, bias, padding=1)
        of_x, of_w = torch.autograd.grad(y, (x, w), g)
    columns = F.unfold(x, 3, padding=1)
    assert same(y.flatten(2), mm(w.flatten(1), columns) + bias[:, None])
    assert same(of_x.flatten(2), mm(w.transpose(0, 1).flip(2, 3).flatten(1), F.unfold(g, 3, padding=1)))
    assert same(of_w.flatten(1), mm(g.transpose(0, 1).flatten(1), columns.mT.flatten(0, 1)))


def test_convolutions_of_any_geometry() -> None:
    """Small whole numbers add exactly in any order, so PyTorch's own results are the reference."""
    r, checked = random.Random(1), 0
    for n, transposed, _ in itertools.product([1, 2, 3], [False, True], range(25)):
        kernel, stride, padding, dilation = ([r.randint(low, low + 2) for _ in range(n)] for low in (1, 1, 0, 1))
        groups, inputs, outputs = (r.randint(1, 3) for _ in range(3))
        extra = {"output_padding": [r.randrange(max(pair)) for pair in zip(stride, dilation, strict=True)]} if transposed else {}
        kind = getattr(nn, f"Conv{'Transpose' * transposed}{n}d")
        layer = kind(
            groups * inputs, groups * outputs, kernel, stride, padding, dilation=dilation, groups=groups, **extra
        ).double()
        for parameter in layer.parameters():
            parameter.data.random_(-3, 4)
        x = torch.randint(-3, 4, (r.randint(1, 2), groups * inputs, *(r.randint(2, 8) for _ in range(n)))).double()
        x = (x.movedim(1, -1).contiguous().movedim(-1, 1) if r.random() < 0.3 else x).requires_grad_()
        try:
            want = layer(x)
        except RuntimeError:
            with emulate(), pytest.raises(RuntimeError):
                layer(x)
            continue
        g, sources = torch.randint_like(want, -3, 4), (x, *layer.parameters())
        if want.numel():
            with emulate(strict=True):
                got = layer(x)
                gradients = torch.autograd.grad(got, sources, g)
            assert all(map(same, (got, *gradients), (want, *torch.autograd.grad(want, sources, g)))), layer
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("context", [contextlib.nullcontext, torch.inference_mode])
def test_attention_and_its_gradients_bit_for_bit(device: str, context: Any) -> None:
    q, k, v, g = (rand(2, 3, 20, 16, grad=i < 3) for i in range(4))
    mm = on(device, "fp32")
    scores = (mm(q, k.mT) / 4).requires_grad_()
    weights = scores.masked_fill(torch.ones(20, 20).triu(1) > 0, -torch.inf).softmax(-1)
    with context(), emulate(device, strict=True):
        y = F.scaled_dot_product_attention(q, k, v, is_causal=True)
    assert same(y, mm(weights.bfloat16(), v).bfloat16())
    if y.requires_grad:
        of_scores = (torch.autograd.grad(weights, scores, mm(g, v.mT))[0] / 4).bfloat16()
        want = mm(of_scores, k), mm(q.mT, of_scores).mT, mm(weights.bfloat16().mT, g)
        assert all(same(got, x.bfloat16()) for got, x in zip(torch.autograd.grad(y, (q, k, v), g), want, strict=True))


def test_attention_has_pytorchs_meaning() -> None:
    q, k, v, bias = (rand(*shape, dtype=torch.float64, grad=True) for shape in [(2, 4, 5, 8), (2, 2, 7, 8), (2, 2, 7, 3), (5, 7)])
    mask = torch.rand(2, 1, 5, 7) < 0.6
    mask[0, 0, 1] = False
    for options in {"attn_mask": mask}, {"attn_mask": bias, "scale": 0.7}, {"is_causal": True}, {"dropout_p": 0.5}:
        results = []
        for context in contextlib.nullcontext(), emulate(strict=True):
            torch.manual_seed(1)
            with context:
                y = F.scaled_dot_product_attention(q, k, v, enable_gqa=True, **options)
                results.append((y, *torch.autograd.grad(y.square().sum(), (q, k, v, bias), materialize_grads=True)))
        torch.testing.assert_close(*results)


@pytest.fixture
def switches() -> Any:
    yield
    torch.set_float32_matmul_precision("highest")
    torch.backends.cudnn.allow_tf32 = True


@pytest.mark.usefixtures("switches")
def test_fp32_follows_the_tf32_switches() -> None:
    x, one = torch.tensor([[[1024.5]]]), torch.ones(1, 1, 1)
    with emulate() as run:
        with pytest.warns(tcprobe.TcprobeWarning, match="bmm was left to PyTorch.*tf32 is off") as caught:
            assert x @ one == x @ one == 1024.5
        assert F.conv1d(x, one) == 1025
        torch.set_float32_matmul_precision("high")
        assert x @ one == 1025
    assert [warning.filename for warning in caught] == [__file__]
    assert (run.ran, run.left_out) == ({"convolution": 1, "bmm": 1}, {"bmm": 2})
    assert "Left to PyTorch: 2 bmm, since sim:a100: no mode has input fp32" in str(run)
    with emulate(round_inputs="toward_zero"):
        assert x @ one == 1024
    torch.backends.cudnn.allow_tf32 = False
    with emulate("sim:mi300x", strict=True):
        assert F.conv1d(x, one) == 1024.5


def test_nothing_falls_back_in_silence() -> None:
    x, whole = rand(4, 4), torch.ones(32, 32, dtype=torch.int8)
    for name, operation in [
        ("mm", lambda: x @ x),  # the V100 has no bf16
        ("scaled_dot_product_attention", lambda: F.scaled_dot_product_attention(*[x[None, None]] * 3)),
        ("convolution", lambda: F.conv1d(x[None], x[..., None])),
        ("mm", lambda: x.cfloat() @ x.cfloat()),
        ("mm", lambda: x.float().to_sparse() @ x.float()),
        ("_int_mm", lambda: torch._int_mm(whole, whole)),
        ("linalg_matrix_exp", lambda: torch.matrix_exp(x.float())),
    ]:
        want = operation()
        with emulate("sim:v100") as run, pytest.warns(tcprobe.TcprobeWarning, match=f"^{name} was left to PyTorch"):
            assert same(operation(), want)
        assert (run.ran, run.left_out) == ({}, {name: 1})
        with emulate("sim:v100", strict=True), pytest.raises(tcprobe.Error, match=f"^{name} cannot run"):
            operation()


def test_mistakes_are_errors() -> None:
    for options, message in [
        ({"device": "sim:a101"}, "unknown simulated"),
        ({"plan": "runs(0)"}, "not a positive"),
        ({"device": "m/cuda:0", "state": "no-such-lab"}, "must be a lab device"),
    ]:
        with pytest.raises(tcprobe.Error, match=message):
            emulate(**options)
    x = rand(2, 3)
    for operation in lambda: x @ x, lambda: x @ x.T.half(), lambda: torch.bmm(x, x.T):
        with emulate(), pytest.raises(RuntimeError):
            operation()


def test_the_instruction_and_the_plan(device: str, tmp_path: Path) -> None:
    x, bias, plan = rand(20, 500), rand(20), "split(3, tile=64, sum=bf16)"
    with emulate("sim:h100") as run:
        x @ x.T
    assert "wgmma" in next(iter(run.instructions))
    (tmp_path / "call.toml").write_text(f'{COARSE}plan = "{plan}, c=first, shape=(20, 500, 20)"\n')
    with emulate(device, plan=plan):
        mine = F.linear(x, x, bias)
    with emulate(f"twin:{tmp_path / 'call.toml'}"):
        its_own = F.linear(x, x, bias)
        with pytest.warns(tcprobe.TcprobeWarning, match="at 2×500×20 the library may choose"):
            F.linear(x[:2], x)
        F.linear(x[:3], x)
    assert same(mine, on(device)(x, x.T, bias, plan + ", c=last"))
    assert same(its_own, on(device)(x, x.T, bias, plan + ", c=first"))


@torch.library.custom_op("tcprobe_tests::square", mutates_args=())
def square(x: torch.Tensor) -> torch.Tensor:
    return x @ x


def test_products_within_other_operations(device: str) -> None:
    x = rand(8, 8)
    with emulate(device, strict=True):
        got = square(x)
    assert same(got, on(device)(x, x))
    compiled = torch.compile(lambda x: x @ x, backend=lambda *_: pytest.fail("it was compiled"))
    with emulate(device, strict=True):
        assert same(compiled(x), got)
    for module, inputs in (nn.Bilinear(8, 8, 2), (x, x)), (nn.LSTM(8, 8), (x,)), (nn.GRU(8, 8), (x,)):
        for context in torch.no_grad, torch.inference_mode:
            with context(), emulate(device, strict=True) as run:
                module.bfloat16()(*inputs)
            assert run.ran, module


def test_whole_networks_leave_no_product_out() -> None:
    torch.manual_seed(1)
    transformer = nn.TransformerEncoder(nn.TransformerEncoderLayer(32, 4, 48, batch_first=True), 2)
    convolutional = nn.Sequential(
        nn.Conv2d(3, 8, 3), nn.BatchNorm2d(8), nn.ReLU(), nn.Conv2d(8, 8, 3, 2, groups=4), nn.Flatten(), nn.Linear(32, 5)
    )
    for model, x, forward in (transformer, rand(2, 9, 32, grad=True), 12), (convolutional, rand(2, 3, 8, 8, grad=True), 3):
        with emulate(strict=True) as training:
            model.bfloat16()(x).square().sum().backward()
        assert training.instructions.total() == 3 * forward
        assert all(parameter.grad.isfinite().all() for parameter in model.parameters())
        for context in torch.no_grad, torch.inference_mode:
            with context(), emulate(strict=True) as run:
                y = model.eval()(x)
            assert run.instructions.total() == forward
            torch.testing.assert_close(y, model(x), atol=0.1, rtol=0.05)


def test_it_holds_for_its_own_thread_and_leaves_nothing_behind(device: str) -> None:
    x = rand(1, 1, 9, 40)

    def work() -> Any:
        return F.scaled_dot_product_attention(x, x, x) @ x.mT

    plain = work()
    with emulate(device) as outer, ThreadPoolExecutor(1) as pool:
        coarse = work()
        with emulate("sim:h100"):
            assert not same(work(), coarse)
        assert same(pool.submit(work).result(), plain)
        assert same(work(), coarse)
    assert outer.ran.total() == 4
    assert same(work(), plain)
    assert torch.backends.mkldnn.enabled
    assert torch.backends.mha.get_fastpath_enabled()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker(device: str) -> None:
    x = rand(9, 40)
    want = on(device)(x, x.T)

    def work() -> None:
        assert same(x @ x.T, want)

    with emulate(device):
        child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
        child.start()
        child.join(120)
    assert child.exitcode == 0

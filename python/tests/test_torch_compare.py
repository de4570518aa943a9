import json
import random
import weakref
import xml.etree.ElementTree as ET
from collections import OrderedDict
from typing import Any

import pytest

import tcprobe

torch = pytest.importorskip("torch", "2.6")
nn, compare, emulate = torch.nn, tcprobe.torch.compare, tcprobe.torch.emulate
CARDS = ["sim:a100", "sim:h100"]


def network(layers: int = 9) -> tuple[Any, Any]:
    torch.manual_seed(1)
    blocks = [nn.Sequential(nn.Linear(256, 256), nn.LayerNorm(256), nn.Dropout(0.1)) for _ in range(layers)]
    return nn.Sequential(nn.BatchNorm1d(256), *blocks).half(), torch.randn(200, 256).half()


def test_the_figures_are_those_of_separate_runs() -> None:
    model, x = network()
    state, outputs = torch.get_rng_state(), []
    report = compare(model, x, devices=[*CARDS, "sim:rtx3060"])
    assert torch.equal(torch.get_rng_state(), state)
    assert model[0].num_batches_tracked == 0
    assert not any(module._forward_hooks for module in model.modules())
    for context in *map(emulate, CARDS), emulate(CARDS[0], plan="split(2, tile=16)"):
        torch.set_rng_state(state)
        with context, torch.no_grad():
            outputs.append(model(x).double())
    data = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    first, h100, alike = data["devices"]
    assert report.first_difference == data["first_difference"] == h100["starts_in"] == "1.0"
    for run, y in (h100, outputs[1]), (data["control"], outputs[2]):
        differ = (y.argmax(1) != outputs[0].argmax(1)).nonzero()
        assert run["modules"][-1]["different"] == (y.view(torch.int64) != outputs[0].view(torch.int64)).sum() > 0
        assert run["modules"][-1]["relative"] == pytest.approx(float((y - outputs[0]).norm() / outputs[0].norm()))
        assert run["top_prediction"] == {
            "positions": 200,
            "different": len(differ),
            "first": int(differ[0]) if len(differ) else None,
        }
        assert 0 < run["error"] < 0.01
    assert (alike["first_difference"], alike["error"]) == (None, first["error"])
    lines = str(report).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 100
    assert "not a GPU's" in str(report)


def test_exact_sums_show_a_coarse_unit() -> None:
    """Beside 2^16, wgmma loses each of 128 ones, unless k is split before them."""

    class Scaled(nn.Module):
        def forward(self, x: Any) -> Any:
            return torch._scaled_mm(x, x.T, torch.tensor(1.0), torch.tensor(1.0), out_dtype=torch.float32, use_fast_accum=True)

    x = torch.tensor([[256] + [0] * 127 + [1] * 128]).to(torch.float8_e4m3fn)
    data = compare(Scaled(), x, devices=["sim:h100", emulate("sim:h100", plan="runs(128)")]).to_dict()
    assert [run["error"] for run in (*data["devices"], data["control"])] == [128 / 65664, 0, 0]
    assert data["first_difference"] == "(model)"


def test_a_product_between_modules_is_traced_to_its_owner() -> None:
    class Gram(nn.Module):
        def __init__(self) -> None:
            super().__init__()
            self.after = nn.Identity()

        def forward(self, x: Any) -> Any:
            return {"loss": x.sum(), "logits": self.after(x @ x.T)}

    name = "<b>&\x1b[2J"
    report = compare(nn.Sequential(OrderedDict({name: Gram()})), network(0)[1], devices=CARDS)
    assert (report.first_difference, report.to_dict()["devices"][1]["starts_in"]) == (name + ".after", name)
    assert "\x1b" not in str(report)
    page = ET.fromstring(f"<div>{report._repr_html_()}</div>")
    assert len(page.findall(".//{*}polyline")) == 2
    assert page.find(".//b") is None


def test_what_cannot_be_compared_is_refused() -> None:
    class Restless(nn.Linear):
        def forward(self, x: Any) -> Any:
            return super().forward(x) * (1 + random.random())

    x = torch.randn(3, 8).half()
    with pytest.raises(tcprobe.Error, match="does not repeat itself on one device, from 1 on"):
        compare(nn.Sequential(nn.ReLU(), Restless(8, 8).double()), x.double(), devices=CARDS)
    with pytest.warns(tcprobe.TcprobeWarning), pytest.raises(tcprobe.Error, match=r"no product of the model ran.*tf32 is off"):
        compare(nn.Linear(8, 8), x.float(), devices=CARDS)
    with pytest.raises(tcprobe.Error, match="a list of devices"):
        compare(nn.Linear(8, 8), x, devices="sim:a100")


def test_no_layers_output_stays_in_memory() -> None:
    (model, x), outputs, most = network(), [], []

    def note(_: Any, __: Any, y: Any) -> None:
        outputs.append(weakref.ref(y.untyped_storage()))
        most.append(sum(output() is not None for output in outputs))

    for block in model:
        block.register_forward_hook(note)
    compare(model, x, devices=CARDS * 2)
    assert max(most) <= 3

import numpy as np
import pytest

from kernels.curves import Curve, lookup
from kernels.evaluate import evaluate_all
from kernels.expr import all_of, apply, dot, larger, pairwise, smaller, substitute, symbol, total, where
from kernels.kernel import MapKernel
from kernels.writer import Writer

SIZE, RUNS = 60, 11
NAMES = [f"x{i}" for i in range(SIZE)]
X = [symbol(name) for name in NAMES]
CURVE = Curve.through([0, 0.4, 1], [1, -1, 2], "cubic")
FORMS = [
    lambda a, b, c: a * b - c,
    lambda a, b, c: a / (1 + b * b) + 0.3 * c,
    lambda a, b, c: where(a < b, c, -a),
    lambda a, b, c: smaller(a, larger(b, c)),
    lambda a, b, c: apply("tanh", a + (b - c)),
    lambda a, b, c: where((a > 0.5) & ~(b > 0.5), 2.5, c),
    lambda a, b, c: apply("max", abs(a), b) * 0.5,
    lambda a, b, c: -(a + b) + c * 2 - a,
]


def random_graph(seed):
    """Layers that are regular, irregular, dense, sparse or reduced, each reading any earlier one."""
    random = np.random.default_rng(seed)
    layers = [X]

    def pick():
        return layers[random.integers(len(layers))]

    for kind in random.permutation(8):
        a, b, form = pick(), pick(), FORMS[random.integers(len(FORMS))]
        if kind == 0:
            layer = [form(a[i], b[i - 1], float(random.random())) for i in range(SIZE)]
        elif kind == 1:
            forms = [FORMS[i] for i in random.integers(len(FORMS), size=SIZE)]
            layer = [f(*(pick()[i] for i in random.integers(SIZE, size=3))) for f in forms]
        elif kind == 2:
            n = random.choice([10, 12, 15, 20])
            matrix = random.normal(size=(n, n)).round(1) * (random.random((n, n)) < 0.9) / n
            layer = [dot(row, a[start : start + n]) for start in range(0, SIZE, n) for row in matrix]
        elif kind == 3:
            rows = [random.choice(SIZE, random.integers(1, 30)) for _ in range(SIZE)]
            layer = [total(a[j] * (b[j] if j % 3 else 0.1) for j in row) / len(row) for row in rows]
        elif kind == 4:
            wide = where(all_of(x < 3 for x in a), pairwise(smaller, a), total(b) / SIZE)
            layer = [form(x, wide, y) for x, y in zip(a, b, strict=True)]
        elif kind == 5:
            layer = [a[0]]
            for x in b[1:]:
                layer.append(apply("sin", layer[-1]) * 0.5 + x)
        elif kind == 6:
            mixed = [*a[:7], *b[7:13]]
            layer = [dot(random.normal(size=13) / 13, mixed) - 0.5 * x for x in b]
        else:
            layer = [lookup(CURVE, x) for x in a]
        layers.append(layer)
    return [*layers[-1], *pick(), *pick()[::2], X[0], X[0]]


def check(roots, body=None):
    values = dict(zip(NAMES, np.random.default_rng(1).random((SIZE, RUNS)), strict=True))
    kernel = MapKernel(NAMES, body or (lambda _, inputs: substitute(roots, inputs)))
    found = kernel(values, RUNS)
    expected = [np.broadcast_to(x, RUNS) for x in evaluate_all(roots, values)]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
    alone = kernel({name: x[9] for name, x in values.items()}, 1)
    np.testing.assert_array_equal(alone[:, 0], found[:, 9])
    return kernel


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 30))])
def test_rolled_graphs_equal_numpy(seed):
    check(random_graph(seed))


def test_a_rolled_graph_equals_its_written_out_twin():
    roots = [dot(np.cos(np.arange(12) + i), X[:12]) * X[i] - 0.1 * X[i - 1] for i in range(SIZE)]
    values = dict(zip(NAMES, np.random.default_rng(1).random((SIZE, RUNS)), strict=True))
    rolled, plain = (MapKernel(NAMES, lambda _, v: substitute(roots, v), rolls=r) for r in (True, False))
    assert len(rolled.source) < len(plain.source) / 2
    np.testing.assert_allclose(rolled(values, RUNS), plain(values, RUNS), atol=1e-14)


def test_assignments_are_simultaneous_and_results_do_not_change():
    def body(writer, inputs):
        array, x = writer.array(SIZE), [inputs[name] for name in NAMES]
        slots = [array[i] for i in range(SIZE)]
        writer.assign(dict(zip(slots, x, strict=True)))
        before, flags = writer.let_all(slots), writer.let_all([slot > 0.5 for slot in slots])
        lone = [writer.let(value * 3) for value in x]  # in registers, until a loop needs them
        masks = [writer.let(value > 0.3) for value in x]
        extra = writer.variable(1)
        writer.assign({extra: slots[0], **{slots[i]: slots[i - 1] + extra for i in range(SIZE)}})
        writer.update(x[0] > 0.5, {slot: slot * 2 for slot in slots})
        long = [dot(np.arange(40.0) + i, lone[:40]) + where(masks[i], lone[i], 0) for i in range(SIZE)]
        return [*slots, *(where(f, old, extra) for f, old in zip(flags, before, strict=True)), *long]

    shifted = [(X[i - 1] + 1) * where(X[0] > 0.5, 2, 1) for i in range(SIZE)]
    long = [dot(3 * (np.arange(40.0) + i), X[:40]) + where(X[i] > 0.3, 3 * X[i], 0) for i in range(SIZE)]
    check([*shifted, *(where(x > 0.5, x, X[0]) for x in X), *long], body)


def test_a_long_chain_of_definitions_is_one_short_loop():
    value = X[0]
    for i in range(5000):
        value = value * 0.5 + X[i % SIZE] * (1 + i / 5000)
    assert check([value]).source.count("\n") < 200


def test_code_does_not_grow_with_an_irregular_network():
    def length(size):
        random, writer = np.random.default_rng(0), Writer()
        array = writer.array(size)
        rates = [[] for _ in range(size)]
        for a, b, c in random.integers(size, size=(2 * size, 3)).tolist():
            flow = random.random() * array[a] * (array[b] if c % 2 else 1)
            for state, sign in ((a, -1), (b, -1), (c, 1)):
                rates[state].append(sign * flow)
        writer.let_all(map(total, rates))
        return len(writer.source)

    assert length(3000) < 2 * length(500)

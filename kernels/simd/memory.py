"""How a kernel reaches its inputs, results and work array."""

from llvmlite import ir
from numba.core import cgutils

from kernels.simd.lanes import DOUBLE, INT, Lanes, broadcast, call, constant

# columns holds an address and a stride for each input; a stride of zero shares one value among all runs.
# numbers and indices are the writer's own arrays. A table is known by where indices has its start and size.
ARGUMENTS = {
    "columns": INT.as_pointer(),
    "settings": DOUBLE.as_pointer(),
    "results": DOUBLE.as_pointer(),
    "work": DOUBLE.as_pointer(),
    "numbers": DOUBLE.as_pointer(),
    "indices": ir.IntType(32).as_pointer(),
    "count": INT,
}


class Memory:
    """Each public method is a function that generated source may call."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self._builder, self._width = builder, width
        self._vector = ir.VectorType(DOUBLE, width)
        self._columns, self._settings, self._results, self._work = builder.function.args[:4]
        self._numbers, self._indices, self._count = builder.function.args[4:7]

    def slot(self, index: ir.Value) -> ir.Value:
        return self._builder.gep(self._as_vectors(self._work), [index], inbounds=True)

    def setting(self, index: ir.Value) -> Lanes:
        return self._spread(self._builder.load(self._builder.gep(self._settings, [index])))

    def number(self, position: ir.Value) -> Lanes:
        return self._spread(self._builder.load(self._builder.gep(self._numbers, [position], inbounds=True)))

    def index(self, position: ir.Value) -> ir.Value:
        b = self._builder
        return b.sext(b.load(b.gep(self._indices, [position], inbounds=True)), INT)

    def gather(self, table: ir.Value, position: Lanes) -> Lanes:
        return self._gathered(self._numbers, self.index(table), self._size(table), position)

    def gather_setting(self, start: ir.Value, size: ir.Value, position: Lanes) -> Lanes:
        return self._gathered(self._settings, start, size, position)

    def search(self, table: ir.Value, x: Lanes) -> Lanes:
        b = self._builder
        found = cgutils.alloca_once_value(b, x.like(0.0).value)
        last = b.sub(self._size(table), INT(2))
        bits = b.sub(INT(64), call(b, "llvm.ctlz.i64", INT, last, cgutils.false_bit))
        with cgutils.for_range(b, bits) as turn:
            low = Lanes(b, b.load(found))
            tried = low + self.in_lanes(b.shl(INT(1), b.sub(b.sub(bits, turn.index), INT(1))))
            fits = tried.compare("<=", self.in_lanes(last)) & self.gather(table, tried).compare("<=", x)
            b.store(fits.select(tried, low).value, found)
        return Lanes(b, b.load(found))

    def in_lanes(self, index: ir.Value) -> Lanes:
        return self._spread(self._builder.sitofp(index, DOUBLE))

    def input_of_run(self, column: ir.Value, run: ir.Value) -> Lanes:
        return self._spread(self._builder.load(self._input_address(column, run)))

    def inputs_from(self, column: ir.Value, first: ir.Value) -> Lanes:
        b = self._builder
        available = b.mul(b.sub(self._count, first), self._stride(column))
        value = cgutils.alloca_once(b, self._vector)
        with b.if_else(b.icmp_signed(">=", available, INT(self._width))) as (whole, partial):
            with whole:
                b.store(b.load(self._as_vectors(self._input_address(column, first)), align=8), value)
            with partial:
                b.store(self.input_of_run(column, first).value, value)
                with cgutils.for_range(b, available) as lane:
                    one = b.load(self._input_address(column, b.add(first, lane.index)))
                    b.store(b.insert_element(b.load(value), one, lane.index), value)
        return Lanes(b, b.load(value))

    def store_from(self, row: ir.Value, first: ir.Value, value: Lanes) -> None:
        b = self._builder
        start, left = b.add(b.mul(row, self._count), first), b.sub(self._count, first)
        with b.if_else(b.icmp_signed(">=", left, INT(self._width))) as (whole, partial):
            with whole:
                b.store(value.value, self._as_vectors(b.gep(self._results, [start])), align=8)
            with partial, cgutils.for_range(b, left) as lane:
                self.store_lane(b.add(start, lane.index), value, lane.index)

    def store_lane(self, position: ir.Value, value: Lanes, lane: ir.Value) -> None:
        b = self._builder
        b.store(b.extract_element(value.value, lane), b.gep(self._results, [position]))

    def index_in(self, value: Lanes, lane: ir.Value) -> ir.Value:
        return self._builder.fptosi(self._builder.extract_element(value.value, lane), INT)

    def spread(self, value: Lanes, lane: ir.Value) -> Lanes:
        return self._spread(self._builder.extract_element(value.value, lane))

    def only(self, lane: ir.Value) -> Lanes:
        positions = ir.Constant(ir.VectorType(INT, self._width), list(range(self._width)))
        return self._spread(lane).compare("==", Lanes(self._builder, positions))

    def lane_bits(self, mask: Lanes) -> ir.Value:
        return self._builder.zext(self._builder.bitcast(mask.value, ir.IntType(self._width)), INT)

    def any_lane(self, mask: Lanes) -> ir.Value:
        return self._builder.icmp_signed("!=", self.lane_bits(mask), INT(0))

    def lowest_bit(self, bits: ir.Value) -> ir.Value:
        return call(self._builder, "llvm.cttz.i64", INT, bits, cgutils.true_bit)

    def _size(self, table: ir.Value) -> ir.Value:
        return self.index(self._builder.add(table, INT(1)))

    def _gathered(self, array: ir.Value, start: ir.Value, size: ir.Value, position: Lanes) -> Lanes:
        """Positions are clamped, since idle and failed lanes hold anything."""
        b, last = self._builder, self.in_lanes(self._builder.sub(size, INT(1)))
        position = (position < last).select(position, (position > 0.0).select(last, last.like(0.0)))
        position = (position > 0.0).select(position, last.like(0.0))
        whole = b.fptosi(position.value, ir.VectorType(ir.IntType(32), self._width))
        first, value = b.gep(array, [start]), constant(DOUBLE, 0.0, self._width)
        for lane in map(INT, range(self._width)):  # as fast as the processors' own gathers
            value = b.insert_element(value, b.load(b.gep(first, [b.extract_element(whole, lane)])), lane)
        return Lanes(b, value)

    def _spread(self, scalar: ir.Value) -> Lanes:
        return Lanes(self._builder, broadcast(self._builder, scalar, self._width))

    def _as_vectors(self, pointer: ir.Value) -> ir.Value:
        return self._builder.bitcast(pointer, self._vector.as_pointer())

    def _stride(self, column: ir.Value) -> ir.Value:
        b = self._builder
        return b.load(b.gep(self._columns, [b.add(b.add(column, column), INT(1))]))

    def _input_address(self, column: ir.Value, run: ir.Value) -> ir.Value:
        b = self._builder
        base = b.inttoptr(b.load(b.gep(self._columns, [b.add(column, column)])), DOUBLE.as_pointer())
        return b.gep(base, [b.mul(run, self._stride(column))])

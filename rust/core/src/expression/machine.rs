//! A program with its memory: evaluates a model and its derivatives, a block of points at a time.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::cast_slice_mut;

use super::Program;
use super::program::{Place, Step};
use crate::vector::{Block, Instruction, LINE, Level, Line, Routine, Slot};

pub(crate) struct Machine {
    program: Arc<Program>,
    level: Level,
    /// The registers, `stride` lines apart, and then a line for each scalar.
    memory: Vec<Line>,
    stride: usize,
    block_rows: usize,
    on_parameters: Routine,
    on_data: Routine,
    on_both: Routine,
    /// The rows whose data are in the registers. A fit of one block loads them once.
    loaded: Range<usize>,
}

impl Machine {
    /// A machine for up to `rows` points. Where the blocks fall depends on the program alone.
    pub fn new(program: Arc<Program>, level: Level, rows: usize) -> Self {
        const CACHE_LINES: usize = 448;
        let lines = (CACHE_LINES / program.registers).clamp(16, 32).min(rows.div_ceil(LINE)).max(1);
        let stride = lines | 1;
        let scalars = program.registers * stride;
        let slot = |place| match place {
            Place::Scalar(index) => Slot { line: scalars + index, varies: false },
            Place::Register(index) => Slot { line: index * stride, varies: true },
        };
        let bind =
            |step: &Step| Instruction { op: step.op, out: slot(step.out).line, arguments: step.arguments.map(slot) };
        let routine = |stage: usize, lines| Routine::new(program.stages[stage].iter().map(bind).collect(), lines);
        let mut memory = vec![Line::default(); scalars + program.scalars];
        for &(value, scalar) in &program.constants {
            memory[scalars + scalar] = Line([value; LINE]);
        }
        routine(0, 1).run(level, &mut memory, 1);
        let (on_parameters, on_data, on_both) = (routine(1, 1), routine(2, lines), routine(3, lines));
        Self { program, level, memory, stride, block_rows: lines * LINE, on_parameters, on_data, on_both, loaded: 0..0 }
    }

    /// To be called when the columns no longer hold what they did in the last run.
    pub fn forget_data(&mut self) {
        self.loaded = 0..0;
    }

    /// Hands `take` the outputs for `rows`, block by block, with each block's first row. It may overwrite them.
    #[inline]
    pub fn run<'a>(
        &mut self,
        parameter: impl Fn(usize) -> f64,
        column: impl Fn(usize) -> &'a [f64],
        rows: Range<usize>,
        mut take: impl FnMut(usize, &mut Block),
    ) {
        let scalars = self.program.registers * self.stride;
        for &(index, scalar) in &self.program.parameters {
            self.memory[scalars + scalar] = Line([parameter(index); LINE]);
        }
        self.on_parameters.run(self.level, &mut self.memory, 1);
        let mut first = rows.start;
        while first < rows.end {
            let block = first..rows.end.min(first + self.block_rows);
            let (count, lines) = (block.len(), block.len().div_ceil(LINE));
            if block != self.loaded {
                for &(index, register) in &self.program.columns {
                    let target: &mut [f64] = cast_slice_mut(&mut self.memory[register * self.stride..][..lines]);
                    target[..count].copy_from_slice(&column(index)[block.clone()]);
                    // Repeating a real point keeps the padding off the slow paths for special values.
                    let last = target[count - 1];
                    target[count..].fill(last);
                }
                self.on_data.run(self.level, &mut self.memory, lines);
                self.loaded = block;
            }
            self.on_both.run(self.level, &mut self.memory, lines);
            take(first, &mut Block::new(&mut self.memory, self.stride, count, self.program.outputs));
            first += count;
        }
    }
}

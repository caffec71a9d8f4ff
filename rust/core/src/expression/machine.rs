//! A program with its memory: evaluates a model and its derivatives, a block of points at a time.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::cast_slice_mut;

use super::Program;
use super::program::{Place, Step};
use crate::vector::{Block, Instruction, LINE, Level, Line, Routine, Slot};

/// The lines that stay in the nearest cache, and those that stay in the next.
const NEAR_LINES: usize = 448;
const FAR_LINES: usize = 4096;

pub(crate) struct Machine {
    program: Arc<Program>,
    level: Level,
    /// The registers, the data, and then a line for each scalar.
    memory: Vec<Line>,
    layout: Layout,
    on_parameters: Routine,
    on_data: Routine,
    on_both: Routine,
    /// The rows whose data are in the memory. If there is room for them all, a fit loads them once.
    loaded: Range<usize>,
}

/// In lines.
#[derive(Clone, Copy)]
struct Layout {
    block: usize,
    held: usize,
    data: usize,
    scalars: usize,
}

impl Layout {
    /// Odd strides keep the registers out of each other's cache sets.
    fn slot(self, place: Place) -> Slot {
        match place {
            Place::Register(index) => Slot { line: index * (self.block | 1), varies: true, slides: false },
            Place::Data(index) => Slot { line: self.data + index * (self.held | 1), varies: true, slides: true },
            Place::Scalar(index) => Slot { line: self.scalars + index, varies: false, slides: false },
        }
    }
}

impl Machine {
    /// A machine for up to `rows` points. Where the blocks fall depends on the program alone.
    pub fn new(program: Arc<Program>, level: Level, rows: usize) -> Self {
        let all = rows.div_ceil(LINE).max(1);
        let block = (NEAR_LINES / (program.registers + program.data)).clamp(16, 32).min(all);
        let held = if all.saturating_mul(program.data) <= FAR_LINES { all } else { block };
        let data = program.registers * (block | 1);
        let layout = Layout { block, held, data, scalars: data + program.data * (held | 1) };
        let bind = |step: &Step| Instruction {
            op: step.op,
            out: layout.slot(step.out).line,
            arguments: step.arguments.map(|place| layout.slot(place)),
        };
        let routine = |stage: usize, lines| {
            Routine::new(program.stages[stage].iter().map(bind).collect(), lines, held).with_tables(&program.tables)
        };
        let mut memory = vec![Line::default(); layout.scalars + program.scalars];
        for &(value, scalar) in &program.constants {
            memory[layout.scalars + scalar] = Line::splat(value);
        }
        routine(0, 1).run(level, &mut memory, 0..1);
        let (on_parameters, on_data, on_both) = (routine(1, 1), routine(2, held), routine(3, block));
        Self { program, level, memory, layout, on_parameters, on_data, on_both, loaded: 0..0 }
    }

    /// To be called when the columns no longer hold what they did in the last run.
    pub fn forget_data(&mut self) {
        self.loaded = 0..0;
    }

    /// Hands `take` the outputs for `rows`, block by block, with each block's first row. It may overwrite them.
    /// Each root has a block of its own. Each lane of a vector takes its own entry of a `parameter`.
    #[inline]
    pub fn run<'a>(
        &mut self,
        parameter: impl Fn(usize) -> Line,
        column: impl Fn(usize) -> &'a [f64],
        rows: Range<usize>,
        mut take: impl FnMut(usize, &mut Block),
    ) {
        let Layout { block, held, scalars, .. } = self.layout;
        for &(index, scalar) in &self.program.parameters {
            self.memory[scalars + scalar] = parameter(index);
        }
        self.on_parameters.run(self.level, &mut self.memory, 0..1);
        let width = self.program.outputs / self.program.roots;
        let mut first = rows.start;
        while first < rows.end {
            let stretch = first..rows.end.min(first + held * LINE);
            if stretch != self.loaded {
                self.load(&column, stretch.clone());
            }
            while first < stretch.end {
                let (line, count) = ((first - stretch.start) / LINE, (stretch.end - first).min(block * LINE));
                self.on_both.run(self.level, &mut self.memory, line..line + count.div_ceil(LINE));
                for root in 0..self.program.roots {
                    let registers = &mut self.memory[root * width * (block | 1)..];
                    take(first, &mut Block::new(registers, block | 1, count, width));
                }
                first += count;
            }
        }
    }

    /// Loads the first `rows` points now, if there is room for them all.
    pub fn load_all<'a>(&mut self, column: impl Fn(usize) -> &'a [f64], rows: usize) {
        if (1..=self.layout.held * LINE).contains(&rows) {
            self.load(column, 0..rows);
        }
    }

    /// The loaded entries of a column from which nothing has been worked out beforehand, so that they may be changed.
    #[inline]
    pub fn loaded_column(&mut self, index: usize) -> Option<&mut [f64]> {
        let &(_, place) = self.program.columns.iter().find(|&&(column, _)| column == index)?;
        let is_changeable = !self.loaded.is_empty() && self.program.plain_columns.contains(&index);
        let lines = &mut self.memory[self.layout.slot(Place::Data(place)).line..];
        is_changeable.then(|| &mut cast_slice_mut(lines)[..self.loaded.len()])
    }

    fn load<'a>(&mut self, column: impl Fn(usize) -> &'a [f64], rows: Range<usize>) {
        let (count, lines) = (rows.len(), rows.len().div_ceil(LINE));
        for &(index, place) in &self.program.columns {
            let line = self.layout.slot(Place::Data(place)).line;
            let target: &mut [f64] = cast_slice_mut(&mut self.memory[line..][..lines]);
            target[..count].copy_from_slice(&column(index)[rows.clone()]);
            // Repeating a real point keeps the padding off the slow paths for special values.
            let last = target[count - 1];
            target[count..].fill(last);
        }
        self.on_data.run(self.level, &mut self.memory, 0..lines);
        self.loaded = rows;
    }
}

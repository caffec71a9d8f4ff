//! Runs a list of instructions over registers that each hold a block of points.
#![allow(unsafe_code)]

use std::ops::Range;
use std::sync::Arc;

use pulp::Simd;

use super::lanes::Lanes;
use super::special::{bessel, faddeeva, gamma, lambert, look_up};
use super::{LINE, Level, Line, Table, dispatch};
use crate::expression::Op;

/// The most results that one kernel gives.
const MOST_SIBLINGS: usize = 4;

/// Where an operand lies, in lines from the start of the memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot {
    pub line: usize,
    /// False for a single line whose value stands for every point.
    pub varies: bool,
    /// Whether it holds several blocks, and so is read from the first line of the present one.
    pub slides: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Instruction {
    pub op: Op,
    pub out: usize,
    pub arguments: [Slot; 3],
}

/// Instructions together with the memory that they need, so that one check covers a whole run.
pub(crate) struct Routine {
    instructions: Vec<Instruction>,
    most_lines: usize,
    stored_lines: usize,
    memory_lines: usize,
    tables: Vec<Arc<Table>>,
}

impl Routine {
    /// A routine for blocks of up to `most_lines` lines, among `stored_lines` in the slots that slide.
    pub fn new(instructions: Vec<Instruction>, most_lines: usize, stored_lines: usize) -> Self {
        let end = |slot: &Slot| {
            slot.line
                + match (slot.slides, slot.varies) {
                    (true, _) => stored_lines,
                    (false, true) => most_lines,
                    (false, false) => 1,
                }
        };
        let reach = |each: &Instruction| each.arguments.iter().map(end).fold(each.out + most_lines, usize::max);
        let memory_lines = instructions.iter().map(reach).max().unwrap_or(0);
        Self { instructions, most_lines, stored_lines, memory_lines, tables: Vec::new() }
    }

    pub fn with_tables(self, tables: &[Arc<Table>]) -> Self {
        Self { tables: tables.to_vec(), ..self }
    }

    #[inline]
    pub fn run(&self, level: Level, memory: &mut [Line], block: Range<usize>) {
        let first = block.start;
        let lines = block.len();
        assert!(lines <= self.most_lines && block.end <= self.stored_lines && self.memory_lines <= memory.len());
        if !self.instructions.is_empty() {
            // SAFETY: `new` measured the reach of every instruction, and the assertion holds it inside `memory`.
            unsafe { self.run_unchecked(level, memory.as_mut_ptr(), first, lines) };
        }
    }

    /// Out of line, so that the interpreter is compiled once and not for each caller.
    ///
    /// # Safety
    /// As for `execute`.
    #[inline(never)]
    unsafe fn run_unchecked(&self, level: Level, memory: *mut Line, first: usize, lines: usize) {
        let mut rest = &self.instructions[..];
        while !rest.is_empty() {
            // SAFETY: by the caller's promise.
            let done = dispatch!(level, simd => unsafe { execute(simd, rest, memory, first, lines) });
            rest = &rest[done..];
            if !rest.is_empty() {
                let siblings;
                (siblings, rest) = rest.split_at(count_siblings(rest));
                // SAFETY: as above.
                unsafe { execute_special(level, siblings, &self.tables, memory, first, lines) };
            }
        }
    }
}

/// How many of the first instructions one run of a kernel serves: those of one family, with the same operands.
fn count_siblings(instructions: &[Instruction]) -> usize {
    let are_siblings = |pair: &&[Instruction]| {
        let [this, next] = [pair[0], pair[1]];
        let overwrites_operand = this.arguments.iter().any(|slot| slot.line == this.out);
        this.arguments == next.arguments && !overwrites_operand && this.op.family() == next.op.family()
    };
    1 + instructions.windows(2).take(MOST_SIBLINGS - 1).take_while(are_siblings).count()
}

/// Runs one kernel of the special functions. They are large, and so are kept out of the loop of `execute`.
///
/// # Safety
/// As for `execute`.
#[inline(never)]
unsafe fn execute_special(
    level: Level,
    siblings: &[Instruction],
    tables: &[Arc<Table>],
    memory: *mut Line,
    first: usize,
    lines: usize,
) {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        simd: S,
        operands: [(*const Line, bool); 3],
        outputs: &[(usize, *mut Line)],
        lines: usize,
        kernel: impl Fn([Lanes<S>; 3]) -> [Lanes<S>; N],
    ) {
        for i in 0..lines * (LINE / S::F64_LANES) {
            let mut values = [Lanes::splat(simd, 0.0); 3];
            for (value, (start, varies)) in values.iter_mut().zip(operands) {
                // SAFETY: in bounds by the promise made to `execute_special`, and a line is aligned for any vector.
                value.1 = unsafe { start.cast::<S::f64s>().add(i * usize::from(varies)).read() };
            }
            let results = kernel(values);
            for &(result, start) in outputs {
                // SAFETY: likewise. Operands are read first, so an output may be one of them.
                unsafe { start.cast::<S::f64s>().add(i).write(results[result].1) };
            }
        }
    }

    let family = siblings[0].op.family().expect("`execute` runs every operation that has no family");
    let start = |slot: Slot| memory.wrapping_add(slot.line + first * usize::from(slot.slides)).cast_const();
    let operands = siblings[0].arguments.map(|slot| (start(slot), slot.varies));
    let mut outputs = [(0, memory); MOST_SIBLINGS];
    for (output, sibling) in outputs.iter_mut().zip(siblings) {
        let result = family.iter().position(|&member| member == sibling.op).expect("siblings share a family");
        *output = (result, memory.wrapping_add(sibling.out));
    }
    let outputs = &outputs[..siblings.len()];
    macro_rules! kernel {
        ($($name:ident),+ => $results:expr) => {
            dispatch!(level, simd => run(simd, operands, outputs, lines, #[inline(always)] |[$($name),+, ..]| $results))
        };
    }
    match family[0] {
        Op::WofzReal => kernel!(x, y => faddeeva::wofz(x, y)),
        Op::VoigtProfile => kernel!(x, sigma, gamma => faddeeva::voigt(x, sigma, gamma)),
        Op::Erfcx => kernel!(x => faddeeva::erfcx(x)),
        Op::Gamma => kernel!(x => [gamma::gamma(x)]),
        Op::Gammaln => kernel!(x => [gamma::gammaln(x)]),
        Op::Digamma => kernel!(x => [gamma::digamma(x)]),
        Op::J0 => kernel!(x => bessel::first_kind(x)),
        Op::I0 => kernel!(x => bessel::modified(x)),
        Op::LambertwReal => kernel!(x, y, branch => lambert::lambertw(x, y, branch)),
        Op::Xlogy => kernel!(x, y => [x.xlogy(y)]),
        Op::Lookup => kernel!(x, which => look_up(tables, x, which)),
        _ => unreachable!("every family has a kernel"),
    }
}

/// Runs the instructions up to the first special function, and says how many those were.
///
/// # Safety
/// Every slot of every instruction must lie inside `memory` for a block of this many `lines` from the line `first`.
#[inline(always)]
#[allow(clippy::too_many_lines)]
unsafe fn execute<S: Simd>(
    simd: S,
    instructions: &[Instruction],
    memory: *mut Line,
    first: usize,
    lines: usize,
) -> usize {
    let count = lines * (LINE / S::F64_LANES);
    for (done, &Instruction { op, out, arguments }) in instructions.iter().enumerate() {
        let at = |line: usize| memory.wrapping_add(line).cast::<S::f64s>();
        // SAFETY: in bounds by the caller's promise, and a line is aligned for any vector.
        let read = |slot: Slot, i: usize| unsafe { at(slot.line + first * usize::from(slot.slides)).add(i).read() };
        macro_rules! each {
            ($($name:ident),+ => $value:expr) => {{
                let [$($name),+, ..] = arguments;
                each!(@loop $value, $($name = |i| read($name, i * usize::from($name.varies)),)+);
            }};
            (@loop $value:expr, $($name:ident = |$i:ident| $operand:expr,)+) => {
                for i in 0..count {
                    let value = {
                        $(let $name = Lanes(simd, { let $i = i; $operand });)+
                        $value
                    };
                    // SAFETY: as for `read`. Operands are read first, so `out` may be one of them.
                    unsafe { at(out).add(i).write(value.1) };
                }
            };
        }
        // Loading and counting would cost more than the operation itself, so this has a loop for each mix of operands
        // that vary and operands that do not.
        macro_rules! cheap {
            ($($name:ident),+ => $value:expr) => {{
                let [$($name),+, ..] = arguments;
                cheap!(@split $value, [$($name)+] []);
            }};
            (@split $value:expr, [$name:ident $($rest:ident)*] [$($done:tt)*]) => {
                if $name.varies {
                    cheap!(@split $value, [$($rest)*] [$($done)* $name = |i| read($name, i),]);
                } else {
                    let $name = read($name, 0);
                    cheap!(@split $value, [$($rest)*] [$($done)* $name = |_i| $name,]);
                }
            };
            (@split $value:expr, [] [$($done:tt)*]) => { each!(@loop $value, $($done)*) };
        }
        match op {
            Op::Copy => cheap!(a => a),
            Op::Add => cheap!(a, b => a + b),
            Op::Subtract => cheap!(a, b => a - b),
            Op::Multiply => cheap!(a, b => a * b),
            Op::Divide => each!(a, b => a / b),
            Op::MultiplyAdd => cheap!(a, b, c => a.mul_add(b, c)),
            Op::MultiplyFrom => cheap!(a, b, c => (-a).mul_add(b, c)),
            Op::MultiplyThree => cheap!(a, b, c => a * b * c),
            Op::Chain => each!(a, b => a.chain(b)),
            Op::Negative => cheap!(a => -a),
            Op::Power => each!(a, b => a.pow(b)),
            Op::Remainder => each!(a, b => a.remainder(b)),
            Op::Hypot => each!(a, b => a.zip_lanes(b, libm::hypot)),
            Op::Sqrt => each!(a => a.sqrt()),
            Op::Cbrt => each!(a => a.zip_lanes(a, |x, _| libm::cbrt(x))),
            Op::Exp => each!(a => a.exp()),
            Op::Expm1 => each!(a => a.expm1()),
            Op::Log => each!(a => a.log()),
            Op::Log1p => each!(a => a.log1p()),
            Op::Log2 => each!(a => a.log2()),
            Op::Log10 => each!(a => a.log10()),
            Op::Sin => each!(a => a.sin()),
            Op::Cos => each!(a => a.cos()),
            Op::Tan => each!(a => a.tan()),
            Op::Arcsin => each!(a => a.asin()),
            Op::Arccos => each!(a => a.acos()),
            Op::Arctan2 => each!(a, b => a.atan2(b)),
            Op::Sinh => each!(a => a.sinh()),
            Op::Cosh => each!(a => a.cosh()),
            Op::Tanh => each!(a => a.tanh()),
            Op::Arcsinh => each!(a => a.asinh()),
            Op::Arccosh => each!(a => a.acosh()),
            Op::Arctanh => each!(a => a.atanh()),
            Op::Erf => each!(a => a.erf()),
            Op::Erfc => each!(a => a.erfc()),
            Op::Absolute => each!(a => a.abs()),
            Op::Sign => each!(a => a.sign()),
            Op::Floor => each!(a => a.floor()),
            Op::Minimum => each!(a, b => a.minimum(b)),
            Op::Maximum => each!(a, b => a.maximum(b)),
            Op::Less => each!(a, b => a.below(b).select(1.0, 0.0)),
            Op::LessEqual => each!(a, b => a.at_most(b).select(1.0, 0.0)),
            Op::Equal => each!(a, b => a.equals(b).select(1.0, 0.0)),
            Op::Where => each!(a, b, c => a.equals(0.0).select(c, b)),
            _ => return done,
        }
    }
    instructions.len()
}

#[cfg(test)]
mod tests {
    use super::*;
    /// Line 0 is the result, line 1 a scalar, and lines 2 to 4 a column of three blocks.
    fn scale_column() -> Routine {
        let scalar = Slot { line: 1, varies: false, slides: false };
        let column = Slot { line: 2, varies: true, slides: true };
        Routine::new(vec![Instruction { op: Op::Multiply, out: 0, arguments: [scalar, column, scalar] }], 1, 3)
    }

    #[test]
    fn a_stored_column_is_read_at_the_present_block() {
        for level in Level::available() {
            let mut memory = [0.0, 10.0, 1.0, 2.0, 3.0].map(Line::splat);
            scale_column().run(level, &mut memory, 2..3);
            assert_eq!(memory[0].0, [30.0; LINE]);
        }
    }

    #[test]
    #[should_panic(expected = "memory.len()")]
    fn too_little_memory_is_refused_before_anything_is_read() {
        scale_column().run(Level::best(), &mut [Line::default(); 4], 0..1);
    }
}

//! Arithmetic on vector instructions that are chosen at run time. All `unsafe` code of the crate is here.

mod block;
mod elementary;
mod exponential;
mod interpreter;
pub(crate) mod kernels;
mod lanes;
pub(crate) mod maps;
mod special;
#[cfg(test)]
mod testing;
mod trigonometric;

pub use block::{Block, Blocks, rows_of};
pub(crate) use block::{LINE, Line};
pub(crate) use interpreter::{Instruction, Routine, Slot};
pub(crate) use lanes::{Lanes, Mask};
pub use special::Table;

/// Compiles `$body` once for each level and runs the one for `$level`. What it calls must be `#[inline(always)]`.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $body:expr) => {
        match $level.0 {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) => dispatch!(@on $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) => dispatch!(@on $simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon($simd) => dispatch!(@on $simd, $body),
            _ => {
                let $simd = pulp::Scalar::new();
                dispatch!(@on $simd, $body)
            }
        }
    };
    (@on $simd:ident, $body:expr) => {
        pulp::Simd::vectorize($simd, $crate::vector::Inlined(#[inline(always)] || $body))
    };
}
pub(crate) use dispatch;

/// A set of vector instructions that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Level(pub(crate) pulp::Arch);

impl Level {
    /// The widest level.
    pub fn best() -> Self {
        Self(pulp::Arch::new())
    }

    /// Every level, narrowest first.
    pub fn available() -> Vec<Self> {
        let levels = [
            Some(pulp::Arch::Scalar),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(pulp::Arch::V3),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(pulp::Arch::V4),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(pulp::Arch::Neon),
        ];
        levels.into_iter().flatten().map(Self).collect()
    }

    /// The number of doubles in a vector.
    pub fn lanes(self) -> usize {
        fn of<S: pulp::Simd>(_: S) -> usize {
            S::F64_LANES
        }
        dispatch!(self, simd => of(simd))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(_) => "neon",
            _ => "portable",
        }
    }
}

/// A closure for pulp to run. Its own wrapper calls through `FnOnce`, whose shim is not always inlined, and the body
/// would then be compiled without the instruction set.
pub(crate) struct Inlined<F>(pub F);

impl<T, F: FnMut() -> T> pulp::WithSimd for Inlined<F> {
    type Output = T;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, _: S) -> T {
        (self.0)()
    }
}

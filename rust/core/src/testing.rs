//! What the unit tests share.

use nalgebra::DMatrix;

/// A matrix of repeatable entries, uniform between −1 and 1.
pub fn scattered(rows: usize, columns: usize, seed: u64) -> DMatrix<f64> {
    // Knuth's linear congruential generator for MMIX.
    let mut state = seed;
    DMatrix::from_fn(rows, columns, |_, _| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
    })
}

/// Asserts that two lists agree to a `tolerance` that is relative to the largest expected entry.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let limit = tolerance * expected.iter().map(|entry| entry.abs()).fold(0.0, f64::max);
    let agree = found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= limit);
    assert!(agree && found.len() == expected.len(), "found {found:?}, expected {expected:?}");
}

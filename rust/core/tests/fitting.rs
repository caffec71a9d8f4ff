//! The crate as a Rust program uses it.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use leastwise_core::expression::{Expression, Graph, Node, Op};
use leastwise_core::linearise::evaluate;
use leastwise_core::problem::{DenseCovariance, Model, Whitening};
use leastwise_core::vector::Level;
use leastwise_core::{Bounds, Context, Error, Options, Problem, Start, Status, Watch, solve};
use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Σ parameter × column.
fn linear(size: usize) -> Expression {
    let mut graph = Graph::default();
    let root = (0..size).fold(graph.constant(0.0), |sum, k| {
        let factors = [graph.parameter(k), graph.column(k)];
        let term = graph.apply(Op::Multiply, &factors);
        graph.apply(Op::Add, &[sum, term])
    });
    Expression::new(graph, root, size, size).unwrap()
}

/// amplitude × exp(rate × t).
fn growth() -> Expression {
    let nodes = [
        Node::Parameter(0),
        Node::Parameter(1),
        Node::Column(0),
        Node::Apply(Op::Multiply, [1, 2, 1]),
        Node::Apply(Op::Exp, [3; 3]),
        Node::Apply(Op::Multiply, [0, 4, 0]),
    ];
    Expression::from_nodes(&nodes, 2, 1).unwrap()
}

fn columns(matrix: &DMatrix<f64>) -> Vec<&[f64]> {
    matrix.as_slice().chunks(matrix.nrows()).collect()
}

fn every_level() -> impl Iterator<Item = Context<'static>> {
    Level::available().into_iter().map(|level| Context { level, ..Context::default() })
}

fn matrix(rows: usize, columns: usize) -> impl Strategy<Value = DMatrix<f64>> {
    prop::collection::vec(-1.0..1.0, rows * columns).prop_map(move |entries| DMatrix::from_vec(rows, columns, entries))
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn generalised_least_squares_equals_the_textbook_formula(
        (system, mixing) in (1..10_usize, 20..70_usize).prop_flat_map(|(m, n)| (matrix(n, m + 1), matrix(n, n))),
    ) {
        let (n, m) = (system.nrows(), system.ncols() - 1);
        let (design, y) = (system.columns(0, m).into_owned(), system.column(m).into_owned());
        let covariance = &mixing * mixing.transpose() + DMatrix::identity(n, n);
        let weighted = covariance.clone().try_inverse().unwrap() * &design;
        let inverse = (design.transpose() * &weighted).try_inverse().unwrap();
        let expression = linear(m);
        let model = Model::compiled(&expression, columns(&design), n).unwrap();
        for context in every_level() {
            let known = DenseCovariance::new(covariance.clone(), &context).unwrap();
            let problem = Problem { whitening: Whitening::Correlated(&known), absolute: true, ..Problem::new(&model, y.as_slice()) };
            let found = solve(&problem, &Start::at(&vec![0.0; m]), &Options::default(), &context).unwrap();
            prop_assert!((DVector::from(found.values.clone()) - &inverse * weighted.transpose() * &y).amax() < 1e-11);
            prop_assert!((DVector::from(found.stderr()) - inverse.diagonal().map(f64::sqrt)).amax() < 1e-11);
        }
    }

    #[test]
    fn a_bounded_solution_meets_the_conditions_for_a_minimum(system in matrix(12, 6), limit in 0.01..0.5_f64) {
        let (design, y, expression) = (system.columns(0, 5).into_owned(), system.column(5).into_owned(), linear(5));
        let model = Model::compiled(&expression, columns(&design), 12).unwrap();
        let bounds = Bounds { lower: &[-limit; 5], upper: &[limit; 5] };
        let problem = Problem { bounds, ..Problem::new(&model, y.as_slice()) };
        let values = solve(&problem, &Start::at(&[0.0; 5]), &Options::default(), &Context::default()).unwrap().values;
        let pulls = design.transpose() * (&y - &design * DVector::from(values.clone()));
        for (value, pull) in values.iter().zip(&pulls) {
            prop_assert!(value.abs() <= limit);
            let is_held = value.abs() == limit && value * pull > 0.0;
            prop_assert!(is_held || pull.abs() < 1e-12);
        }
    }

    #[test]
    fn exact_data_give_back_their_parameters_in_any_units(rate in -2.0..2.0_f64, decades in -30..30, points in 3..300_usize) {
        let (expression, amplitude) = (growth(), 10_f64.powi(decades));
        let times: Vec<f64> = (0..points).map(|i| i as f64 / points as f64).collect();
        let y: Vec<f64> = times.iter().map(|t| amplitude * f64::exp(rate * t)).collect();
        let model = Model::compiled(&expression, vec![&times], points).unwrap();
        let start = Start { unknown: &[true, false], ..Start::at(&[1.0, 0.0]) };
        for context in every_level() {
            let found = solve(&Problem::new(&model, &y), &start, &Options::default(), &context).unwrap();
            prop_assert!(found.status.converged());
            prop_assert!((found.values[0] / amplitude - 1.0).abs() < 1e-13 && (found.values[1] - rate).abs() < 1e-13);
        }
    }

    #[test]
    fn derivatives_are_the_closed_forms_for_any_number_of_points(points in 1..700_usize, rate in -3.0..3.0_f64) {
        let (expression, times) = (growth(), (0..points).map(|i| i as f64 / 100.0).collect::<Vec<_>>());
        let model = Model::compiled(&expression, vec![&times], points).unwrap();
        for context in every_level() {
            let table = evaluate(&model, &[2.0, rate], &[0, 1], Bounds::default(), &context).unwrap();
            for (row, t) in table.row_iter().zip(&times) {
                let grown = f64::exp(rate * t);
                for (found, expected) in row.iter().zip([grown, 2.0 * t * grown, 2.0 * grown]) {
                    prop_assert!((found - expected).abs() <= 4.0 * f64::EPSILON * expected);
                }
            }
        }
    }
}

#[test]
fn arrays_of_the_wrong_length_are_errors() {
    let (expression, times) = (growth(), [0.0, 1.0, 2.0]);
    assert!(matches!(Model::compiled(&expression, vec![&times], 4), Err(Error::Length { expected: 4, actual: 3, .. })));
    let model = Model::compiled(&expression, vec![&times], 3).unwrap();
    let run = |y, start| solve(&Problem::new(&model, y), &Start::at(start), &Options::default(), &Context::default());
    assert!(matches!(run(&[1.0; 2], &[1.0; 2]), Err(Error::Length { what: "y", .. })));
    assert!(matches!(run(&[1.0; 3], &[1.0; 5]), Err(Error::Length { expected: 2, actual: 5, .. })));
    assert_eq!(run(&[1.0; 3], &[1.0, 1e6]).unwrap().status, Status::BadStart);
}

#[test]
fn a_graph_that_refers_to_what_does_not_exist_is_refused() {
    let forward = [Node::Parameter(0), Node::Apply(Op::Exp, [1; 3])];
    for nodes in [&[][..], &[Node::Parameter(1)], &[Node::Column(0)], &forward] {
        assert!(matches!(Expression::from_nodes(nodes, 1, 0), Err(Error::Invalid(_))));
    }
}

/// Lets this many checks pass.
struct Countdown(AtomicUsize);

impl Watch for Countdown {
    fn check(&self) -> leastwise_core::Result<()> {
        let passed = self.0.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1));
        passed.map(drop).map_err(|_| Error::Invalid("stopped".into()))
    }
}

#[test]
fn a_wide_fit_that_is_stopped_gives_the_error_and_never_half_an_answer() {
    let design = DMatrix::from_fn(230, 210, |i, j| ((i * i * (j + 1)) as f64).sin());
    let (expression, y) = (linear(210), design.column_sum());
    let model = Model::compiled(&expression, columns(&design), 230).unwrap();
    let run = |watch: &Countdown| {
        let context = Context { watch, ..Context::default() };
        solve(&Problem::new(&model, y.as_slice()), &Start::at(&[0.0; 210]), &Options::default(), &context)
    };
    let patient = Countdown(usize::MAX.into());
    assert!(run(&patient).unwrap().values.iter().all(|value| (value - 1.0).abs() < 1e-9));
    let checks = usize::MAX - patient.0.into_inner();
    assert!(checks > 400);
    for allowed in (0..checks).step_by(checks / 12) {
        assert!(matches!(run(&Countdown(allowed.into())), Err(Error::Invalid(reason)) if reason == "stopped"));
    }
}

//! One table of problems with known answers, run across every path of the solver, vector level and linear solver.
//!
//! The data are simulated. Each set is the model at its true values plus residuals that are orthogonal to its
//! derivatives there, so the true values are the exact minimum, and dense algebra gives their errors.

use leastwise_core::driver::batch::{Results, Stacks, solve_many};
use leastwise_core::expression::{Expression, Graph, Id, Op};
use leastwise_core::linearise::evaluate;
use leastwise_core::problem::{Callback, DenseCovariance, ErrorsInX, Loss, Model, MovingColumn, Part, Priors, Scales};
use leastwise_core::problem::{Source, Whitening};
use leastwise_core::vector::Level;
use leastwise_core::{Bounds, Context, Options, Problem, Result, Start, solve};
use nalgebra::{DMatrix, DVector};

const POINTS: usize = 41;
const FITS: usize = 11;

struct Reference {
    name: &'static str,
    /// The model, from x and the parameters.
    build: fn(&mut Graph, Id, &[Id]) -> Id,
    range: (f64, f64),
    truth: &'static [f64],
    start: &'static [f64],
    noise: f64,
    /// Whether the normal equations would lose its digits, so that it takes QR.
    is_ill_conditioned: bool,
}

fn polynomial(graph: &mut Graph, x: Id, coefficients: &[Id]) -> Id {
    coefficients.iter().rev().skip(1).fold(coefficients[coefficients.len() - 1], |sum, &coefficient| {
        let product = graph.apply(Op::Multiply, &[sum, x]);
        graph.apply(Op::Add, &[product, coefficient])
    })
}

/// Σ amplitude × exp(rate × x).
fn exponentials(graph: &mut Graph, x: Id, parameters: &[Id]) -> Id {
    parameters.chunks(2).fold(graph.constant(0.0), |sum, term| {
        let exponent = graph.apply(Op::Multiply, &[term[1], x]);
        let growth = graph.apply(Op::Exp, &[exponent]);
        let product = graph.apply(Op::Multiply, &[term[0], growth]);
        graph.apply(Op::Add, &[sum, product])
    })
}

/// height / (1 + ((x − centre)/width)²) + offset.
fn peak(graph: &mut Graph, x: Id, parameters: &[Id]) -> Id {
    let one = graph.constant(1.0);
    let distance = graph.apply(Op::Subtract, &[x, parameters[1]]);
    let scaled = graph.apply(Op::Divide, &[distance, parameters[2]]);
    let square = graph.apply(Op::Multiply, &[scaled, scaled]);
    let divisor = graph.apply(Op::Add, &[square, one]);
    let shape = graph.apply(Op::Divide, &[parameters[0], divisor]);
    graph.apply(Op::Add, &[shape, parameters[3]])
}

/// exp(polynomial), which has no linear parameter.
fn exponential_of_polynomial(graph: &mut Graph, x: Id, coefficients: &[Id]) -> Id {
    let exponent = polynomial(graph, x, coefficients);
    graph.apply(Op::Exp, &[exponent])
}

#[rustfmt::skip]
const REFERENCES: &[Reference] = &[
    Reference { name: "line", build: polynomial, range: (0.0, 4.0), truth: &[1.0, -2.0], start: &[0.0, 0.0],
        noise: 0.1, is_ill_conditioned: false },
    Reference { name: "distant cubic", build: polynomial, range: (20.0, 22.0), truth: &[5.0, -1.0, 0.5, -0.02],
        start: &[0.0; 4], noise: 1e-3, is_ill_conditioned: true },
    Reference { name: "decay", build: exponentials, range: (0.0, 5.0), truth: &[3.0, -0.7], start: &[1.0, -2.0],
        noise: 0.05, is_ill_conditioned: false },
    Reference { name: "two decays", build: exponentials, range: (0.0, 8.0), truth: &[3.0, -2.0, 1.0, -0.3],
        start: &[1.0, -4.0, 2.0, -0.1], noise: 0.01, is_ill_conditioned: false },
    Reference { name: "peak", build: peak, range: (0.0, 10.0), truth: &[5.0, 4.0, 1.0, 2.0],
        start: &[2.0, 5.0, 2.0, 1.0], noise: 0.1, is_ill_conditioned: false },
    Reference { name: "distant bell", build: exponential_of_polynomial, range: (99.0, 101.0),
        truth: &[-10_000.0, 200.0, -1.0], start: &[-8000.0, 160.0, -0.8], noise: 0.01, is_ill_conditioned: true },
];

/// An expression that the solver may know only by its values.
struct Opaque<'a>(&'a Expression);

impl Callback for Opaque<'_> {
    fn values(&self, parameters: &[f64], columns: &[&[f64]], out: &mut [f64]) -> Result<()> {
        let model = Model::compiled(self.0, columns.to_vec(), out.len())?;
        out.copy_from_slice(evaluate(&model, parameters, &[], Bounds::default(), &Context::default())?.as_slice());
        Ok(())
    }
}

struct Case {
    expression: Expression,
    x: Vec<f64>,
    y: Vec<f64>,
    chi2: f64,
    stderr: Vec<f64>,
}

impl Reference {
    fn case(&self) -> Case {
        let size = self.truth.len();
        let mut graph = Graph::default();
        let parameters: Vec<Id> = (0..size).map(|j| graph.parameter(j)).collect();
        let column = graph.column(0);
        let root = (self.build)(&mut graph, column, &parameters);
        let expression = Expression::new(graph, root, size, 1).unwrap();
        let (first, last) = self.range;
        let x: Vec<f64> = (0..POINTS).map(|i| first + (last - first) * i as f64 / (POINTS - 1) as f64).collect();
        let model = Model::compiled(&expression, vec![&x], POINTS).unwrap();
        let free: Vec<usize> = (0..size).collect();
        let table = evaluate(&model, self.truth, &free, Bounds::default(), &Context::default()).unwrap();
        let factors = table.columns(0, size).into_owned().qr();
        let errors = DVector::from_fn(POINTS, |i, _| self.noise * ((i * i + 1) as f64).sin());
        let residuals = &errors - factors.q() * (factors.q().transpose() * &errors);
        let chi2 = residuals.norm_squared();
        let inverse = factors.r().try_inverse().unwrap();
        let stderr: Vec<f64> =
            inverse.row_iter().map(|row| row.norm() * (chi2 / (POINTS - size) as f64).sqrt()).collect();
        let inflation = inverse.row(0).norm() * table.column(0).norm();
        assert_eq!(inflation > 1e4, self.is_ill_conditioned, "{}", self.name);
        let y = (table.column(size) + residuals).as_slice().to_vec();
        Case { expression, x, y, chi2, stderr }
    }

    fn check(&self, case: &Case, path: &str, values: &[f64], stderr: &[f64], chi2: f64, precision: f64) {
        for j in 0..values.len() {
            let (off, misjudged) = ((values[j] - self.truth[j]) / case.stderr[j], stderr[j] / case.stderr[j] - 1.0);
            assert!(off.abs() < precision, "{} by {path}: value {j} is off by {off:e} standard errors", self.name);
            assert!(misjudged.abs() < precision, "{} by {path}: error {j} is off by {misjudged:e}", self.name);
        }
        assert!((chi2 / case.chi2 - 1.0).abs() < precision, "{} by {path}", self.name);
    }

    /// Solves a problem alone, and as every row of a batch.
    fn run(&self, case: &Case, path: &str, problem: &Problem, precision: f64) {
        let size = self.truth.len();
        let start = Start::at(self.start);
        for level in Level::available() {
            let context = Context { level, ..Context::default() };
            let path = format!("{path} on {}", level.name());
            let solution = solve(problem, &start, &Options::default(), &context).unwrap();
            assert!(solution.status.converged(), "{} by {path}: {:?}", self.name, solution.status);
            self.check(case, &path, &solution.values, &solution.stderr(), solution.chi2, precision);

            let (mut values, mut stderr, mut chi2) = (vec![0.0; FITS * size], vec![0.0; FITS * size], [0.0; FITS]);
            let results = Results {
                values: &mut values,
                stderr: &mut stderr,
                variances: &mut [],
                factors: &mut [],
                ranks: &mut [],
                chi2: &mut chi2,
                dof: &mut [0; FITS],
                error_dof: &mut [],
                iterations: &mut [0; FITS],
                status: &mut [0; FITS],
            };
            let stacks = Stacks { y: &problem.y.repeat(FITS), ..Stacks::default() };
            solve_many(problem, &start, &stacks, results, &Options::default(), &context).unwrap();
            assert_eq!(values, values[..size].repeat(FITS), "{} by {path}: the lanes differ", self.name);
            self.check(case, &format!("{path} in a batch"), &values[..size], &stderr[..size], chi2[0], precision);
        }
    }
}

fn part<'a>(source: Source<'a>, x: &'a [f64], size: usize) -> Part<'a> {
    let moving = &[MovingColumn { column: 0, variable: 0 }];
    Part { source, columns: vec![x], moving, parameters: (0..size).collect(), rows: None }
}

#[test]
fn every_path_reaches_the_exact_minimum_and_its_errors() {
    const EXACT: f64 = 1e-5;
    const BY_DIFFERENCES: f64 = 1e-3;
    for reference in REFERENCES {
        let (case, size) = (reference.case(), reference.truth.len());
        let compiled = Source::Compiled(&case.expression);
        let model = Model::new(vec![part(compiled, &case.x, size)], POINTS, size).unwrap();
        let plain = Problem::new(&model, &case.y);
        reference.run(&case, "streaming", &plain, EXACT);

        let ones = [1.0; POINTS];
        let weighted = Problem { whitening: Whitening::Independent(&ones), ..plain };
        reference.run(&case, "weights", &weighted, EXACT);

        let identity = DenseCovariance::new(DMatrix::identity(POINTS, POINTS), &Context::default()).unwrap();
        reference.run(&case, "a covariance", &Problem { whitening: Whitening::Correlated(&identity), ..plain }, EXACT);

        let rows: Vec<usize> = (0..POINTS).collect();
        let half = |range: std::ops::Range<usize>| Part {
            rows: Some(&rows[range.clone()]),
            ..part(compiled, &case.x[range], size)
        };
        let halves = Model::new(vec![half(0..20), half(20..POINTS)], POINTS, size).unwrap();
        reference.run(&case, "two parts", &Problem::new(&halves, &case.y), EXACT);

        let side = |pick: fn(f64, f64) -> f64, sign: f64| -> Vec<f64> {
            let limit = |j: usize| pick(reference.truth[j], reference.start[j]) + sign * case.stderr[j];
            (0..size).map(limit).collect()
        };
        let bounds = Bounds { lower: &side(f64::min, -1.0), upper: &side(f64::max, 1.0) };
        reference.run(&case, "tight bounds", &Problem { bounds, ..plain }, EXACT);

        let scales = Scales { loss: Some(1e3), prior: None };
        reference.run(&case, "a loss that never sets in", &Problem { objective: &Loss::Huber, scales, ..plain }, EXACT);

        let priors = Priors {
            parameters: &[0],
            means: &reference.truth[..1],
            deviations: &[1e6 * case.stderr[0]],
            ..Priors::default()
        };
        reference.run(&case, "a vague prior", &Problem { priors, ..plain }, EXACT);

        let errors_in_x = ErrorsInX { deviations: &[&[1e-9; POINTS]], stays_on_branch: false };
        reference.run(&case, "tiny errors in x", &Problem { errors_in_x, ..weighted }, EXACT);

        if !reference.is_ill_conditioned {
            let opaque = Opaque(&case.expression);
            let called = Model::new(vec![part(Source::Callback(&opaque), &case.x, size)], POINTS, size).unwrap();
            reference.run(&case, "a callback", &Problem::new(&called, &case.y), BY_DIFFERENCES);
        }
    }
}

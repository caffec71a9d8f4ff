//! The kernels at every vector level of this processor: `make bench-kernels`.

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use leastwise_core::expression::{Expression, Graph, Op};
use leastwise_core::problem::DenseCovariance;
use leastwise_core::problem::Model;
use leastwise_core::vector::Level;
use leastwise_core::{Context, Options, Problem, Start, chi2, solve};
use nalgebra::DMatrix;

const POINTS: usize = 4096;

fn at_every_level(criterion: &mut Criterion, name: &str, work: impl Fn(&Context) -> f64) {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(POINTS as u64));
    for level in Level::available() {
        let context = Context { level, ..Context::default() };
        group.bench_function(BenchmarkId::from_parameter(level.name()), |bencher| bencher.iter(|| work(&context)));
    }
    group.finish();
}

/// One function of parameter × x, through the interpreter.
fn functions(criterion: &mut Criterion) {
    let x: Vec<f64> = (1..=POINTS).map(|i| i as f64 / POINTS as f64).collect();
    for name in ["add", "divide", "exp", "log", "power", "sin", "tanh", "arctan2", "erf"] {
        let (op, mut graph) = (Op::from_name(name).unwrap(), Graph::default());
        let factors = [graph.parameter(0), graph.column(0)];
        let operands = [graph.apply(Op::Multiply, &factors), factors[0]];
        let root = graph.apply(op, &operands[..op.arity()]);
        let expression = Expression::new(graph, root, 1, 1).unwrap();
        let model = Model::compiled(&expression, vec![&x], POINTS).unwrap();
        at_every_level(criterion, name, |context| chi2(&Problem::new(&model, &x), &[1.3], context).unwrap());
    }
}

/// Linear fits are all factorisation and refinement. Chebyshev polynomials take Cholesky, and plain powers QR.
fn factorisations(criterion: &mut Criterion) {
    let chebyshev: fn(f64, f64) -> f64 = |x, degree| (degree * (2.0 * x - 1.0).acos()).cos();
    for (name, basis, size) in [("products-4", chebyshev, 4), ("products-48", chebyshev, 48), ("qr-12", f64::powf, 12)]
    {
        let column = |k: usize| (0..POINTS).map(|i| basis(i as f64 / POINTS as f64, k as f64)).collect();
        let (columns, mut graph): (Vec<Vec<f64>>, _) = ((0..=size).map(column).collect(), Graph::default());
        let mut sum = graph.constant(0.0);
        for k in 0..size {
            let operands = [graph.parameter(k), graph.column(k)];
            let operands = [graph.apply(Op::Multiply, &operands), sum];
            sum = graph.apply(Op::Add, &operands);
        }
        let expression = Expression::new(graph, sum, size, size).unwrap();
        let model = Model::compiled(&expression, columns[..size].iter().map(Vec::as_slice).collect(), POINTS).unwrap();
        let (problem, start) = (Problem::new(&model, &columns[size]), vec![0.0; size]);
        at_every_level(criterion, name, |context| {
            solve(&problem, &Start::at(&start), &Options::default(), context).unwrap().chi2
        });
    }
}

fn dense_cholesky(criterion: &mut Criterion) {
    let covariance = DMatrix::from_fn(1000, 1000, |i, j| (-0.1 * i.abs_diff(j) as f64).exp());
    criterion.bench_function("cholesky-1000", |bencher| {
        bencher.iter(|| DenseCovariance::new(covariance.clone(), &Context::default()).unwrap());
    });
}

criterion_group!(kernels, functions, factorisations, dense_cholesky);
criterion_main!(kernels);

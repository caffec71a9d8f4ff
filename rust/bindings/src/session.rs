//! One call into the core: without the GIL, open to Ctrl-C, and with no panic let out.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::thread::{self, ThreadId};
use std::time::Instant;

use leastwise_core::vector::Level;
use leastwise_core::{Context, Error, Watch};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyTuple, PyType};

use crate::interpreter;

mod exceptions {
    pyo3::import_exception!(leastwise._errors, Error);
    pyo3::import_exception!(leastwise._errors, InputError);
    pyo3::import_exception!(leastwise._errors, NoSolutionError);
}

pub fn input_error(message: impl Into<String>) -> PyErr {
    exceptions::InputError::new_err(message.into())
}

/// The `Fault` of `leastwise._errors`, with which Python names the data or the variances that are to blame.
#[derive(Default, IntoPyObject)]
struct Fault {
    datum: Option<usize>,
    variances: Vec<usize>,
    is_out_of_range: bool,
}

impl Fault {
    fn in_exception(self, class: &Bound<PyType>, message: String) -> PyResult<PyErr> {
        let py = class.py();
        let fault = py.import("leastwise._errors")?.getattr("Fault")?.call((), Some(&self.into_pyobject(py)?))?;
        Ok(PyErr::from_value(class.call((message,), Some(&[("fault", fault)].into_py_dict(py)?))?))
    }
}

/// The Python exception for an error.
pub fn exception(py: Python, error: Error) -> PyErr {
    let message = error.to_string();
    let input = py.get_type::<exceptions::InputError>();
    let no_solution = py.get_type::<exceptions::NoSolutionError>();
    let (class, fault) = match error {
        Error::External(inner) => {
            return inner.downcast::<PyErr>().map_or_else(|_| exceptions::Error::new_err(message), |error| *error);
        }
        Error::NotPositiveDefinite { datum } => (input, Fault { datum: Some(datum), ..Fault::default() }),
        Error::Indeterminate(variances) => (input, Fault { variances, ..Fault::default() }),
        Error::NoSolution { variance, .. } => {
            (no_solution, Fault { variances: Vec::from_iter(variance), ..Fault::default() })
        }
        Error::OutOfRange => (no_solution, Fault { is_out_of_range: true, ..Fault::default() }),
        _ => return input_error(message),
    };
    fault.in_exception(&class, message).unwrap_or_else(|failure| failure)
}

struct Signals {
    caller: ThreadId,
    began: Instant,
    last_look: AtomicU64,
    raised: OnceLock<PyErr>,
    /// Called with the count of iterations whenever signals are looked for.
    progress: Option<Py<PyAny>>,
    iterations: AtomicUsize,
}

impl Signals {
    fn look(&self, py: Python) -> PyResult<()> {
        py.check_signals()?;
        if let Some(progress) = &self.progress {
            interpreter::call(progress.bind(py), &PyTuple::new(py, [self.iterations.load(Relaxed)])?)?;
        }
        Ok(())
    }
}

impl Watch for Signals {
    fn check(&self) -> leastwise_core::Result<()> {
        const MILLISECONDS_BETWEEN_LOOKS: u64 = 50;
        let now = u64::try_from(self.began.elapsed().as_millis()).unwrap_or(u64::MAX);
        if now - self.last_look.load(Relaxed).min(now) >= MILLISECONDS_BETWEEN_LOOKS
            && thread::current().id() == self.caller
        {
            self.last_look.store(now, Relaxed);
            if let Some(Err(error)) = Python::try_attach(|py| self.look(py)) {
                self.raised.get_or_init(|| error);
            }
        }
        self.raised.get().map_or(Ok(()), |_| Err(Error::Invalid("interrupted".into())))
    }

    fn iterated(&self) {
        self.iterations.fetch_add(1, Relaxed);
    }

    fn excuses(&self, error: &Error) -> bool {
        let Error::External(error) = error else { return false };
        let Some(error) = error.downcast_ref::<PyErr>() else { return false };
        Python::try_attach(|py| error.is_instance_of::<PyException>(py)).unwrap_or(false)
    }
}

pub fn run<T: Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce(&Context) -> leastwise_core::Result<T> + Send,
) -> PyResult<T> {
    run_reporting(py, threads, None, work)
}

pub fn run_reporting<T: Send>(
    py: Python,
    threads: usize,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&Context) -> leastwise_core::Result<T> + Send,
) -> PyResult<T> {
    let signals = Signals {
        caller: thread::current().id(),
        began: Instant::now(),
        last_look: 0.into(),
        raised: OnceLock::new(),
        progress,
        iterations: 0.into(),
    };
    let result =
        py.detach(|| catch_unwind(AssertUnwindSafe(|| work(&Context { level: level(), threads, watch: &signals }))));
    match (signals.raised.into_inner(), result) {
        (Some(signal), _) => Err(signal),
        (None, Ok(result)) => result.map_err(|error| exception(py, error)),
        (None, Err(panic)) => {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(exceptions::Error::new_err(format!("internal error, please report it: {}", text.unwrap_or("unknown"))))
        }
    }
}

/// The index of a level that a test or a benchmark has asked for.
static FORCED: AtomicUsize = AtomicUsize::new(usize::MAX);

fn level() -> Level {
    match FORCED.load(Relaxed) {
        usize::MAX => Level::best(),
        index => Level::available()[index],
    }
}

#[pyfunction]
pub fn vector_levels() -> Vec<&'static str> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pyfunction]
pub fn vector_level() -> &'static str {
    level().name()
}

#[pyfunction]
pub fn set_vector_level(name: &str) -> PyResult<()> {
    let levels = vector_levels();
    let index = levels.iter().position(|level| *level == name);
    FORCED.store(index.ok_or_else(|| input_error(format!("this processor has {levels:?}, not {name:?}")))?, Relaxed);
    Ok(())
}

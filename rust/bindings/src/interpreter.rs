//! Living with the interpreter: calling it from the core, and being ready for it to fork or to exit.

use std::hint::black_box;
use std::thread;

use leastwise_core::{Error, Result};
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyTuple};

/// Runs `work` with the GIL, from inside the core. Its exception is carried through unchanged.
pub fn attach<T>(work: impl FnOnce(Python) -> PyResult<T>) -> Result<T> {
    let result = Python::try_attach(work).ok_or_else(|| Error::Invalid("Python is shutting down".into()))?;
    result.map_err(|error| Error::External(Box::new(error)))
}

/// Parks its thread for good if it is dropped.
struct ParkOnUnwind;

impl Drop for ParkOnUnwind {
    fn drop(&mut self) {
        loop {
            thread::park();
        }
    }
}

/// Calls Python code, on a thread that may outlive the interpreter.
///
/// Before version 3.14, Python ends a daemon thread at exit by unwinding its stack, and the process aborts if that
/// reaches Rust's frames. So the thread is parked here instead, as later versions do themselves.
#[allow(unsafe_code)]
pub fn call<'py>(function: &Bound<'py, PyAny>, arguments: &Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
    type Declared = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    type Unwinding = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
    // SAFETY: the two conventions differ only in that the second may unwind, which this function does.
    // `black_box` keeps the optimiser from going back to the declaration, and dropping the guard's landing pad.
    let call_object = black_box(unsafe { std::mem::transmute::<Declared, Unwinding>(ffi::PyObject_CallObject) });
    let guard = ParkOnUnwind;
    // SAFETY: the thread is attached, and both objects are alive.
    let result = unsafe { call_object(function.as_ptr(), arguments.as_ptr()) };
    std::mem::forget(guard);
    // SAFETY: the result is a new reference, or null with an exception set.
    unsafe { Bound::from_owned_ptr_or_err(function.py(), result) }
}

#[pyfunction]
fn stop_threads() {
    leastwise_core::stop_threads();
}

/// From version 3.12, Python warns of a fork in a process that has threads, however idle they are.
pub fn stop_threads_before_forks(py: Python) -> PyResult<()> {
    if let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? {
        register.call((), Some(&[("before", wrap_pyfunction!(stop_threads, py)?)].into_py_dict(py)?))?;
    }
    Ok(())
}

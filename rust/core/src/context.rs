//! What a calculation may use of the machine: vector instructions and threads, and how it is told to stop.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::vector::Level;
use crate::{Error, Result};

/// Asked now and then, from any thread, whether to go on. An error stops the calculation and is returned from it.
///
/// Once it has given an error it must go on doing so: inner loops only break off, and leave the error to their caller.
pub trait Watch: Sync {
    fn check(&self) -> Result<()>;

    /// Told of each iteration of a single fit, so that its progress can be shown.
    fn iterated(&self) {}

    /// Whether an error from a callback only says that it cannot take the values it was given.
    fn excuses(&self, _error: &Error) -> bool {
        false
    }
}

impl Watch for () {
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// The resources of one call. No result depends on `threads`.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub level: Level,
    pub threads: usize,
    pub watch: &'a dyn Watch,
}

impl Default for Context<'_> {
    fn default() -> Self {
        Self { level: Level::best(), threads: 1, watch: &() }
    }
}

impl Context<'_> {
    /// Runs `work` on every job, with a state from `prepare` for each thread. The calling thread takes part.
    pub(crate) fn share<Job: Send, State>(
        &self,
        jobs: impl ExactSizeIterator<Item = Job> + Send,
        prepare: impl Fn() -> Result<State> + Sync,
        work: impl Fn(&mut State, Job) -> Result<()> + Sync,
    ) -> Result<()> {
        let helpers = self.threads.min(jobs.len()).saturating_sub(1);
        let (jobs, failure) = (Mutex::new(jobs), Mutex::<Option<Error>>::new(None));
        let record = |result: Result<()>| {
            if let Err(error) = result {
                lock(&failure).get_or_insert(error);
            }
        };
        let drain = || {
            let mut state = prepare()?;
            while lock(&failure).is_none() {
                let Some(job) = lock(&jobs).next() else { break };
                self.watch.check()?;
                work(&mut state, job)?;
            }
            Ok(())
        };
        match pool(helpers) {
            None => record(drain()),
            Some(pool) => pool.workers.in_place_scope(|scope| {
                let (busy, idle) = channel::<()>();
                for _ in 0..helpers {
                    let (busy, record, drain) = (busy.clone(), &record, &drain);
                    scope.spawn(move |_| {
                        record(drain());
                        drop(busy);
                    });
                }
                drop(busy);
                record(drain());
                // Python delivers signals to its main thread alone, so that one keeps watch while it waits.
                while idle.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
                    record(self.watch.check());
                }
            }),
        }
        lock(&failure).take().map_or(Ok(()), Err)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Threads that have all ended by the time that it is dropped.
struct Pool {
    workers: ThreadPool,
    /// After `workers`, which tells the threads to end when it is dropped.
    _handles: Handles,
    process: u32,
}

/// Each thread returns its entry in the system's list of threads, where there is such a list.
struct Handles(Vec<JoinHandle<Option<PathBuf>>>);

impl Drop for Handles {
    fn drop(&mut self) {
        const PAUSE: Duration = Duration::from_micros(50);
        const MOST_PAUSES: usize = 2000;
        for entry in self.0.drain(..).filter_map(|handle| handle.join().ok().flatten()) {
            // Linux goes on counting a thread for a moment after it has been joined.
            (0..MOST_PAUSES).take_while(|_| entry.exists()).for_each(|_| thread::sleep(PAUSE));
        }
    }
}

impl Pool {
    fn new(size: usize) -> Option<Arc<Self>> {
        let mut handles = Handles(Vec::new());
        let spawn = |worker: rayon::ThreadBuilder| {
            let builder = thread::Builder::new().name(format!("leastwise-{}", worker.index()));
            handles.0.push(builder.spawn(|| {
                worker.run();
                let listing = Path::new("/proc");
                listing.join("thread-self").read_link().ok().map(|entry| listing.join(entry))
            })?);
            Ok(())
        };
        let workers = ThreadPoolBuilder::new().num_threads(size).spawn_handler(spawn).build().ok()?;
        Some(Arc::new(Self { workers, _handles: handles, process: std::process::id() }))
    }
}

/// The pool that calls share, unless another thread has it locked.
fn shared_pool() -> Option<MutexGuard<'static, Option<Arc<Pool>>>> {
    static POOL: Mutex<Option<Arc<Pool>>> = Mutex::new(None);
    // Never wait here: a fork can leave the lock held by a thread that the child does not have.
    let mut shared = POOL.try_lock().ok()?;
    if let Some(inherited) = shared.take_if(|pool| pool.process != std::process::id()) {
        // Its threads stayed in the parent, so it can be neither used nor shut down.
        std::mem::forget(inherited);
    }
    Some(shared)
}

/// A pool of at least `size` threads, or none if the work is to stay on the calling thread.
fn pool(size: usize) -> Option<Arc<Pool>> {
    if size == 0 {
        return None;
    }
    let Some(mut shared) = shared_pool() else { return Pool::new(size) };
    if shared.as_ref().is_none_or(|pool| pool.workers.current_num_threads() < size) {
        *shared = Some(Pool::new(size)?);
    }
    shared.clone()
}

/// Ends the idle threads, so that the process can fork without them. The next call that needs threads starts new ones.
pub fn stop_threads() {
    if let Some(mut shared) = shared_pool() {
        *shared = None;
    }
}

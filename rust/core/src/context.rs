//! What a calculation may use of the machine: vector instructions and threads, and how it is told to stop.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::vector::Level;
use crate::{Error, Result};

/// Asked now and then, from any thread, whether to go on. An error stops the calculation and is returned from it.
///
/// Once it has given an error it must go on doing so: inner loops only break off, and leave the error to their caller.
pub trait Watch: Sync {
    fn check(&self) -> Result<()>;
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
            Some(pool) => pool.in_place_scope(|scope| {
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

/// A pool of at least `size` threads, or none if the work is to stay on the calling thread.
fn pool(size: usize) -> Option<Arc<ThreadPool>> {
    static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    if size == 0 {
        return None;
    }
    let build = || ThreadPoolBuilder::new().num_threads(size).thread_name(|i| format!("leastwise-{i}")).build().ok();
    // Never wait here: a fork can leave the lock held by a thread that the child does not have.
    let Ok(mut shared) = POOL.try_lock() else { return build().map(Arc::new) };
    let process = std::process::id();
    if let Some(inherited) = shared.take_if(|(owner, _)| *owner != process) {
        // Its threads stayed in the parent, so it can be neither used nor shut down.
        std::mem::forget(inherited);
    }
    if shared.as_ref().is_none_or(|(_, pool)| pool.current_num_threads() < size) {
        *shared = Some((process, Arc::new(build()?)));
    }
    shared.as_ref().map(|(_, pool)| Arc::clone(pool))
}

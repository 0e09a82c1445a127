//! Lets tests send small inputs down the paths that only large ones would take.

use std::sync::RwLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// How to cut up a single series. With no threads, it takes the general pass.
#[derive(Clone, Copy)]
pub struct Plan {
    pub threads: usize,
    /// Whether each thread runs several segments side by side.
    pub lanes: bool,
    pub block: usize,
}

static PLAN: RwLock<Option<Plan>> = RwLock::new(None);
/// Keeps ordinary calls away from the lock, which a fork could inherit in a locked state.
static FORCED: AtomicBool = AtomicBool::new(false);

pub fn set(plan: Option<Plan>) {
    if let Ok(mut forced) = PLAN.write() {
        *forced = plan;
        FORCED.store(plan.is_some(), Relaxed);
    }
}

pub fn plan() -> Option<Plan> {
    FORCED.load(Relaxed).then(|| *PLAN.read().ok()?)?
}

//! Real-time scheduling for the threads that have a deadline.

use std::sync::Once;
use thread_priority::{
    RealtimeThreadSchedulePolicy::Fifo, ThreadPriority, ThreadPriorityValue,
    ThreadSchedulePolicy::Realtime, set_thread_priority_and_policy, thread_native_id,
};

/// Both are below the kernel's interrupt threads, at 50, which bring the samples.
pub const SAMPLES: u8 = 40;
pub const PROTOCOLS: u8 = 39;

/// Gives this thread a real-time priority, or warns once that it is not allowed. Threads that it
/// starts afterwards inherit the priority.
pub fn raise(level: u8) {
    static WARNED: Once = Once::new();
    let allowed = ThreadPriorityValue::try_from(level).is_ok_and(|level| {
        let priority = ThreadPriority::Crossplatform(level);
        set_thread_priority_and_policy(thread_native_id(), priority, Realtime(Fifo)).is_ok()
    });
    if !allowed {
        WARNED.call_once(|| {
            tracing::warn!(
                "running without real-time priority, so a busy machine may make frames late: allow \
                 it with `ulimit -r {SAMPLES}`, or the capability CAP_SYS_NICE"
            );
        });
    }
}

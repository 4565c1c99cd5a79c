//! A program on tokio and moka that knows nothing of goll.
//!
//! With `tokio` or `moka` as its argument it waits for its own hold of a lock inside that crate.
//! On parking_lot that hangs.

use moka::sync::Cache;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tokio::sync::{Mutex, watch};
use tokio::task::{self, JoinSet};

const TASKS: u64 = 16;
const KEYS: u64 = 200;

/// Tasks share a cache, which must compute each value once.
async fn work() {
    let cache = Cache::new(2 * KEYS);
    let computed = Arc::new(AtomicU64::new(0));
    let total = Arc::new(Mutex::new(0));
    let (go, gate) = watch::channel(false);
    let mut tasks = JoinSet::new();
    for _ in 0..TASKS {
        let (cache, computed, total) = (cache.clone(), computed.clone(), total.clone());
        let mut gate = gate.clone();
        tasks.spawn(async move {
            gate.wait_for(|go| *go).await.unwrap();
            for key in 0..KEYS {
                let (cache, computed) = (cache.clone(), computed.clone());
                let double = move || {
                    computed.fetch_add(1, Relaxed);
                    2 * key
                };
                let value = task::spawn_blocking(move || cache.get_with(key, double));
                let value = value.await.unwrap();
                *total.lock().await += value;
            }
        });
    }
    go.send(true).unwrap();
    tasks.join_all().await;
    // Relaxed: joining the tasks has ordered their additions.
    assert_eq!(computed.load(Relaxed), KEYS);
    assert_eq!(*total.lock().await, TASKS * KEYS * (KEYS - 1));
}

fn main() {
    match std::env::args().nth(1).as_deref() {
        None => {
            let mut runtime = tokio::runtime::Builder::new_multi_thread();
            runtime.worker_threads(4).build().unwrap().block_on(work());
        }
        Some("tokio") => {
            let (sender, receiver) = watch::channel(0);
            let _borrowed = receiver.borrow();
            sender.send_replace(1);
        }
        Some("moka") => {
            let cache = Cache::new(1);
            cache.get_with(0, || cache.get_with(0, || 0));
        }
        Some(other) => panic!("no such crate: {other}"),
    }
}

//! A program for `std::sync`. Each part returns what it has observed.

use super::sync::{Barrier, BarrierWaitResult, LazyLock, Once, OnceLock};
use crate::support::{elsewhere, panic_message};
use std::rc::Rc;

fn is_poisoned<T>(call: impl FnOnce() -> T) -> bool {
    panic_message(call).ends_with("instance has previously been poisoned")
}

pub(crate) fn std_once() -> Vec<String> {
    static ONCE: Once = Once::new();
    let mut seen = Vec::new();
    see!(seen: panic_message(|| ONCE.call_once_force(|state| panic!("{}", state.is_poisoned()))));
    see!(seen: is_poisoned(|| ONCE.call_once(|| ())), is_poisoned(|| ONCE.wait()));
    ONCE.call_once_force(|state| {
        see!(seen: state.is_poisoned(), ONCE.is_completed());
    });
    see!(seen: ONCE.call_once(|| unreachable!()), ONCE.wait(), ONCE.wait_force(), ONCE.is_completed());
    seen
}

pub(crate) fn once_lock() -> Vec<String> {
    let mut seen = Vec::new();
    let mut cell = OnceLock::new();
    see!(seen: panic_message(|| cell.get_or_init(|| panic!("{cell:?}"))));
    see!(seen: cell, cell.get(), cell.get_mut(), cell.clone(), cell == OnceLock::default(), cell.take());
    see!(seen: elsewhere(|| cell.set(1)), cell.set(2), cell.get_or_init(|| 3), cell.wait());
    *cell.get_mut().unwrap() += 10;
    see!(seen: cell.clone(), cell == OnceLock::from(11), cell == OnceLock::from(1), cell == OnceLock::new());
    see!(seen: cell.take(), cell.get(), cell.get_or_init(|| 4), cell.into_inner());

    let shared = Rc::new(());
    let cell = OnceLock::from(Rc::clone(&shared));
    see!(seen: cell.set(Rc::clone(&shared)).is_err(), Rc::strong_count(&shared));
    see!(seen: drop(cell), Rc::strong_count(&shared));

    // The cell may outlive what its value borrows.
    let cell = OnceLock::new();
    let text = String::from("brief");
    see!(seen: cell.set(&text));
    seen
}

pub(crate) fn lazy_lock() -> Vec<String> {
    static GLOBAL: LazyLock<Vec<u8>> = LazyLock::new(|| vec![1]);
    let mut seen = Vec::new();
    see!(seen: GLOBAL, LazyLock::get(&GLOBAL), elsewhere(|| GLOBAL.len()), LazyLock::get(&GLOBAL), GLOBAL);

    let mut lazy = LazyLock::<u8>::default();
    see!(seen: LazyLock::get_mut(&mut lazy), LazyLock::force_mut(&mut lazy), LazyLock::get(&lazy));
    *lazy += 1;
    see!(seen: LazyLock::get_mut(&mut lazy), LazyLock::force(&lazy));

    let shared = Rc::new(());
    let [unused, used] = [(); 2]
        .map(|()| Rc::clone(&shared))
        .map(|mine| LazyLock::new(move || mine));
    see!(seen: Rc::strong_count(&used), drop((unused, used)), Rc::strong_count(&shared));

    let [mut first, mut second] = [(); 2].map(|()| LazyLock::<u8>::new(|| panic!("no value")));
    see!(seen: panic_message(|| *first), panic_message(|| *second = 1));
    for lazy in [&mut first, &mut second] {
        see!(seen: is_poisoned(|| **lazy), is_poisoned(|| **lazy = 1), LazyLock::get(lazy), lazy);
    }
    seen
}

pub(crate) fn barrier() -> Vec<String> {
    static PAIR: Barrier = Barrier::new(2);
    let mut seen = Vec::new();
    for alone in [0, 1].map(Barrier::new) {
        let result: BarrierWaitResult = alone.wait();
        see!(seen: alone, result, alone.wait().is_leader());
    }
    let other = std::thread::spawn(|| PAIR.wait().is_leader());
    see!(seen: PAIR.wait().is_leader() != other.join().unwrap());
    seen
}

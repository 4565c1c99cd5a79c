// The loops of benches/locks/workloads/fields.rs, over a native lock.
//
// The types that cross to Rust have the layout of their namesakes there.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

constexpr size_t TABLE_LEN = 4096;

enum class Shape : uint8_t { Table, Work, Call, ReadOnly };

struct Effort {
    uint64_t steps, state;
};

struct Script {
    bool reads[TABLE_LEN];
    Effort effort;
    Shape shape;
};

struct Span {
    const std::atomic<uint8_t> *current;
    uint8_t phase;
};

struct Tally {
    uint64_t turns, sum;
};

// The benchmark's own function, so that work is the same machine code for every lock.
using Compute = uint64_t (*)(uint64_t state, uint64_t steps);

struct Peer {
    void *(*create)(size_t threads);
    Tally (*follow)(void *shared, size_t thread, const Script *, Span, Compute);
};

// `Lock` is made from the number of threads. `reader(thread)` gives what a thread reads through,
// which has `lock_shared` and `unlock_shared`. Writers call `lock` and `unlock`.
template <class Lock> struct alignas(128) Shared {
    Lock lock;
    uint64_t first = 0, second = 0;

    explicit Shared(size_t threads) : lock(threads) {}

    template <class Reader, class Work>
    [[gnu::always_inline]] uint64_t read(Reader &reader, Work work) {
        reader.lock_shared();
        work();
        uint64_t sum = first + second;
        reader.unlock_shared();
        return sum;
    }

    template <class Work> [[gnu::always_inline]] void write(Work work) {
        lock.lock();
        work();
        first++;
        second--;
        lock.unlock();
    }

    template <class Reader> [[gnu::noinline]] uint64_t call_read(Reader &reader) {
        return read(reader, [] {});
    }

    [[gnu::noinline]] void call_write() {
        write([] {});
    }

    template <Shape shape>
    [[gnu::noinline]] Tally repeat(size_t thread, const Script *script, Span span, Compute compute) {
        auto &&reader = lock.reader(thread);
        Effort effort = script->effort;
        auto work = [&] {
            if (shape == Shape::Work) {
                effort.state = compute(effort.state, effort.steps);
            }
        };
        uint64_t turns = 0, sum = 0;
        while (span.current->load(std::memory_order_relaxed) == span.phase) {
            if (shape == Shape::ReadOnly || script->reads[turns % TABLE_LEN]) {
                sum += shape == Shape::Call ? call_read(reader) : read(reader, work);
            } else if (shape == Shape::Call) {
                call_write();
            } else {
                write(work);
            }
            work();
            turns++;
        }
        return {turns, sum};
    }
};

template <class Lock> void *create(size_t threads) {
    return new Shared<Lock>(threads);
}

template <class Lock>
Tally follow(void *opaque, size_t thread, const Script *script, Span span, Compute compute) {
    auto *shared = static_cast<Shared<Lock> *>(opaque);
    switch (script->shape) {
    case Shape::Table:
        return shared->template repeat<Shape::Table>(thread, script, span, compute);
    case Shape::Work:
        return shared->template repeat<Shape::Work>(thread, script, span, compute);
    case Shape::Call:
        return shared->template repeat<Shape::Call>(thread, script, span, compute);
    case Shape::ReadOnly:
        return shared->template repeat<Shape::ReadOnly>(thread, script, span, compute);
    }
    __builtin_unreachable();
}

template <class Lock> constexpr Peer peer = {create<Lock>, follow<Lock>};

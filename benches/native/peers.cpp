// The locks of C and C++ that benches/locks/native.rs loads.

#include <vector>

#include <absl/synchronization/mutex.h>
#include <nsync_mu.h>
#include <oneapi/tbb/rw_mutex.h>
extern "C" {
#include <ck_brlock.h>
}

#include "loops.hpp"

namespace {

// Every reader is registered beforehand, since that takes the write lock.
struct BigReader {
    struct alignas(128) Record {
        ck_brlock_reader_t raw;
    };

    struct Reader {
        ck_brlock_t *raw;
        ck_brlock_reader_t *record;

        void lock_shared() { ck_brlock_read_lock(raw, record); }
        void unlock_shared() { ck_brlock_read_unlock(record); }
    };

    ck_brlock_t raw = CK_BRLOCK_INITIALIZER;
    std::vector<Record> records;

    explicit BigReader(size_t threads) : records(threads) {
        for (Record &record : records) {
            ck_brlock_read_register(&raw, &record.raw);
        }
    }
    Reader reader(size_t thread) { return {&raw, &records[thread].raw}; }
    void lock() { ck_brlock_write_lock(&raw); }
    void unlock() { ck_brlock_write_unlock(&raw); }
};

struct Abseil {
    absl::Mutex raw;

    // A library built without NDEBUG would otherwise track the order of locks.
    explicit Abseil(size_t) { absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore); }
    Abseil &reader(size_t) { return *this; }
    void lock_shared() { raw.ReaderLock(); }
    void unlock_shared() { raw.ReaderUnlock(); }
    void lock() { raw.Lock(); }
    void unlock() { raw.Unlock(); }
};

struct Nsync {
    nsync::nsync_mu raw;

    explicit Nsync(size_t) { nsync::nsync_mu_init(&raw); }
    Nsync &reader(size_t) { return *this; }
    void lock_shared() { nsync::nsync_mu_rlock(&raw); }
    void unlock_shared() { nsync::nsync_mu_runlock(&raw); }
    void lock() { nsync::nsync_mu_lock(&raw); }
    void unlock() { nsync::nsync_mu_unlock(&raw); }
};

struct Tbb : tbb::rw_mutex {
    explicit Tbb(size_t) {}
    Tbb &reader(size_t) { return *this; }
};

} // namespace

extern "C" const Peer peer_ck_brlock = peer<BigReader>;
extern "C" const Peer peer_abseil = peer<Abseil>;
extern "C" const Peer peer_nsync = peer<Nsync>;
extern "C" const Peer peer_tbb = peer<Tbb>;

// Abseil's mutex. The harness calls the library's own functions, so it pays for no wrapper.

#include <absl/synchronization/mutex.h>

#include <new>

#include "peer.h"

static void init(void *lock) {
    // A build without NDEBUG would otherwise keep a lock-order graph.
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
    new (lock) absl::Mutex;
}

// GCC can turn a pointer to a member function into a pointer to its code.
#pragma GCC diagnostic ignored "-Wpmf-conversions"
extern "C" const peer peer_abseil = {
    sizeof(absl::Mutex),
    init,
    reinterpret_cast<peer_call *>(&absl::Mutex::Lock),
    reinterpret_cast<peer_call *>(&absl::Mutex::Unlock),
};

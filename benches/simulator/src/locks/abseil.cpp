// Abseil's mutex behind C calls, for readers too.
#include <absl/base/internal/cycleclock.h>
#include <absl/synchronization/mutex.h>

#include <new>

extern "C" {

void abseil_init(void *storage) {
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
    // On its first use the clock calibrates itself, by sleeping for longer than a trial lasts.
    absl::base_internal::CycleClock::Frequency();
    new (storage) absl::Mutex;
}

void abseil_acquire(absl::Mutex *mutex) { mutex->Lock(); }
void abseil_release(absl::Mutex *mutex) { mutex->Unlock(); }
void abseil_read(absl::Mutex *mutex) { mutex->ReaderLock(); }
void abseil_end_read(absl::Mutex *mutex) { mutex->ReaderUnlock(); }
}

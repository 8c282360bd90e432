// Lockwork for C++11 and later: mutexes and a condition variable that work wherever the standard
// library's do. Header-only; link with -llockwork.
//
// SPDX-License-Identifier: MIT OR Apache-2.0

#ifndef LOCKWORK_HPP
#define LOCKWORK_HPP

#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <cstdlib>
#include <ctime>
#include <limits>
#include <mutex>
#include <system_error>
#include <utility>

#include "lockwork.h"

namespace lockwork {
namespace detail {

[[noreturn]] inline void fail(int error, const char *call) {
#if defined(__cpp_exceptions) || defined(__EXCEPTIONS)
    throw std::system_error(error, std::generic_category(), call);
#else
    static_cast<void>(error);
    static_cast<void>(call);
    std::abort();
#endif
}

inline void check(int result, const char *call) {
    if (result != 0) fail(result, call);
}

// Times are worked out in this type, which cannot overflow, even on hours::max(), and which holds
// every 64-bit count of nanoseconds exactly.
using wide_nanoseconds = std::chrono::duration<long double, std::nano>;

template <class Clock, class Duration>
wide_nanoseconds since_epoch(const std::chrono::time_point<Clock, Duration> &time) {
    return wide_nanoseconds(time.time_since_epoch());
}

template <class Clock, class Duration>
bool has_passed(const std::chrono::time_point<Clock, Duration> &time) {
    return !(since_epoch(Clock::now()) < since_epoch(time));
}

// The steady clock's time `span` from now.
template <class Rep, class Period>
std::chrono::time_point<std::chrono::steady_clock, wide_nanoseconds> after(
    const std::chrono::duration<Rep, Period> &span) {
    return std::chrono::steady_clock::now() + wide_nanoseconds(span);
}

// Rounds up, so that no wait ends early, and saturates at both ends.
inline timespec to_timespec(wide_nanoseconds time) noexcept {
    const std::int64_t per_second = 1000000000;
    std::int64_t count = (std::numeric_limits<std::int64_t>::max)();
    if (!(time.count() > 0)) {
        count = 0;
    } else if (time.count() < static_cast<long double>(count)) {
        count = static_cast<std::int64_t>(time.count());
        if (static_cast<long double>(count) < time.count()) ++count;
    }
    timespec result = timespec();
    result.tv_sec = count / per_second;
    result.tv_nsec = count % per_second;
    return result;
}

// A time as the C functions take it.
struct deadline {
    clockid_t clock;
    timespec time;
};

template <class Duration>
deadline to_deadline(const std::chrono::time_point<std::chrono::steady_clock, Duration> &time) {
    return {CLOCK_MONOTONIC, to_timespec(since_epoch(time))};
}

template <class Duration>
deadline to_deadline(const std::chrono::time_point<std::chrono::system_clock, Duration> &time) {
    return {CLOCK_REALTIME, to_timespec(since_epoch(time))};
}

// The kernel knows no other clock, so this is an estimate: after it, ask the clock again.
template <class Clock, class Duration>
deadline to_deadline(const std::chrono::time_point<Clock, Duration> &time) {
    return to_deadline(after(since_epoch(time) - since_epoch(Clock::now())));
}

// Calls `take`, one of the timed C functions, until `time` has passed on its own clock.
template <class Lock, class Clock, class Duration>
bool take_until(int (*take)(Lock *, clockid_t, const timespec *), const char *call, Lock *lock,
                const std::chrono::time_point<Clock, Duration> &time) {
    do {
        const deadline until = to_deadline(time);
        const int result = take(lock, until.clock, &until.time);
        if (result == 0) return true;
        if (result == EAGAIN) return false;  // Too deep: the standard asks for a refusal.
        if (result != ETIMEDOUT) fail(result, call);
    } while (!has_passed(time));
    return false;
}

// The standard's TimedLockable requirements, on a lock_t.
//
// The destructor is trivial, since an idle lock owns nothing. So a global mutex stays usable while
// other globals are destroyed.
class timed_lockable {
public:
    using native_handle_type = lock_t *;

    timed_lockable(const timed_lockable &) = delete;
    timed_lockable &operator=(const timed_lockable &) = delete;

    void lock() { check(lock_acquire(&lock_), "lock_acquire"); }

    bool try_lock() noexcept { return lock_try_acquire(&lock_) == 0; }

    template <class Rep, class Period>
    bool try_lock_for(const std::chrono::duration<Rep, Period> &span) {
        return try_lock_until(after(span));
    }

    template <class Clock, class Duration>
    bool try_lock_until(const std::chrono::time_point<Clock, Duration> &time) {
        return take_until(lock_timed_acquire, "lock_timed_acquire", &lock_, time);
    }

    void unlock() noexcept { static_cast<void>(lock_release(&lock_)); }

    native_handle_type native_handle() noexcept { return &lock_; }

protected:
    constexpr timed_lockable() noexcept : lock_() {}

    timed_lockable(lock_kind_t kind, lock_wait_t wait, lock_type_t type) : lock_() {
        lock_attr_t attr;
        check(lock_attr_init(&attr), "lock_attr_init");
        check(lock_attr_set_kind(&attr, kind), "lock_attr_set_kind");
        check(lock_attr_set_wait(&attr, wait), "lock_attr_set_wait");
        check(lock_attr_set_type(&attr, type), "lock_attr_set_type");
        check(lock_init(&lock_, &attr), "lock_init");
    }

    ~timed_lockable() = default;

private:
    lock_t lock_;
};

}  // namespace detail

/// Stands in for std::mutex and std::timed_mutex.
class mutex : public detail::timed_lockable {
public:
    /// An adaptive lock. A global one is ready before any constructor runs.
    constexpr mutex() noexcept {}

    /// Throws std::system_error if `kind` or `wait` is outside its enum.
    explicit mutex(lock_kind_t kind, lock_wait_t wait = LOCK_WAIT_DEFAULT)
        : timed_lockable(kind, wait, LOCK_TYPE_NORMAL) {}
};

/// Stands in for std::recursive_mutex and std::recursive_timed_mutex.
class recursive_mutex : public detail::timed_lockable {
public:
    /// An adaptive lock.
    recursive_mutex() : recursive_mutex(LOCK_KIND_ADAPTIVE) {}

    /// Throws std::system_error if `kind` or `wait` is outside its enum.
    explicit recursive_mutex(lock_kind_t kind, lock_wait_t wait = LOCK_WAIT_DEFAULT)
        : timed_lockable(kind, wait, LOCK_TYPE_RECURSIVE) {}
};

/// Stands in for std::shared_mutex and std::shared_timed_mutex.
///
/// A global one is ready before any constructor runs, and stays usable while others are destroyed.
class shared_mutex {
public:
    using native_handle_type = lock_rw_t *;

    constexpr shared_mutex() noexcept : lock_() {}
    shared_mutex(const shared_mutex &) = delete;
    shared_mutex &operator=(const shared_mutex &) = delete;

    void lock() { detail::check(lock_rw_write(&lock_), "lock_rw_write"); }

    bool try_lock() noexcept { return lock_rw_try_write(&lock_) == 0; }

    template <class Rep, class Period>
    bool try_lock_for(const std::chrono::duration<Rep, Period> &span) {
        return try_lock_until(detail::after(span));
    }

    template <class Clock, class Duration>
    bool try_lock_until(const std::chrono::time_point<Clock, Duration> &time) {
        return detail::take_until(lock_rw_timed_write, "lock_rw_timed_write", &lock_, time);
    }

    void unlock() noexcept { static_cast<void>(lock_rw_release(&lock_)); }

    void lock_shared() { detail::check(lock_rw_read(&lock_), "lock_rw_read"); }

    bool try_lock_shared() noexcept { return lock_rw_try_read(&lock_) == 0; }

    template <class Rep, class Period>
    bool try_lock_shared_for(const std::chrono::duration<Rep, Period> &span) {
        return try_lock_shared_until(detail::after(span));
    }

    template <class Clock, class Duration>
    bool try_lock_shared_until(const std::chrono::time_point<Clock, Duration> &time) {
        return detail::take_until(lock_rw_timed_read, "lock_rw_timed_read", &lock_, time);
    }

    void unlock_shared() noexcept { unlock(); }

    native_handle_type native_handle() noexcept { return &lock_; }

private:
    lock_rw_t lock_;
};

/// Stands in for std::condition_variable, with a std::unique_lock on a mutex or a recursive_mutex.
///
/// The waits are not noexcept because they are cancellation points, and cancellation unwinds.
class condition_variable {
public:
    using native_handle_type = lock_cond_t *;

    constexpr condition_variable() noexcept : cond_() {}
    condition_variable(const condition_variable &) = delete;
    condition_variable &operator=(const condition_variable &) = delete;
    ~condition_variable() { static_cast<void>(lock_cond_destroy(&cond_)); }

    void notify_one() noexcept { static_cast<void>(lock_cond_signal(&cond_)); }

    void notify_all() noexcept { static_cast<void>(lock_cond_broadcast(&cond_)); }

    template <class Mutex>
    void wait(std::unique_lock<Mutex> &held) {
        detail::check(lock_cond_wait(&cond_, handle_of(held)), "lock_cond_wait");
    }

    template <class Mutex, class Predicate>
    void wait(std::unique_lock<Mutex> &held, Predicate ready) {
        while (!ready()) wait(held);
    }

    template <class Mutex, class Clock, class Duration>
    std::cv_status wait_until(std::unique_lock<Mutex> &held,
                              const std::chrono::time_point<Clock, Duration> &time) {
        const detail::deadline until = detail::to_deadline(time);
        const int result = lock_cond_timed_wait(&cond_, handle_of(held), until.clock, &until.time);
        if (result != ETIMEDOUT) detail::check(result, "lock_cond_timed_wait");
        return result == ETIMEDOUT && detail::has_passed(time) ? std::cv_status::timeout
                                                               : std::cv_status::no_timeout;
    }

    template <class Mutex, class Clock, class Duration, class Predicate>
    bool wait_until(std::unique_lock<Mutex> &held,
                    const std::chrono::time_point<Clock, Duration> &time, Predicate ready) {
        while (!ready()) {
            if (wait_until(held, time) == std::cv_status::timeout) return ready();
        }
        return true;
    }

    template <class Mutex, class Rep, class Period>
    std::cv_status wait_for(std::unique_lock<Mutex> &held,
                            const std::chrono::duration<Rep, Period> &span) {
        return wait_until(held, detail::after(span));
    }

    template <class Mutex, class Rep, class Period, class Predicate>
    bool wait_for(std::unique_lock<Mutex> &held, const std::chrono::duration<Rep, Period> &span,
                  Predicate ready) {
        return wait_until(held, detail::after(span), std::move(ready));
    }

    native_handle_type native_handle() noexcept { return &cond_; }

private:
    template <class Mutex>
    static lock_t *handle_of(std::unique_lock<Mutex> &held) {
        if (!held.owns_lock()) detail::fail(EPERM, "lockwork::condition_variable");
        return held.mutex()->native_handle();
    }

    lock_cond_t cond_;
};

}  // namespace lockwork

#endif  // LOCKWORK_HPP

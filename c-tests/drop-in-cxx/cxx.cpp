// The C++ library's mutexes and condition variables, which sit on pthread's.
#include "harness.h"

#include <chrono>
#include <condition_variable>
#include <future>
#include <mutex>
#include <sys/mman.h>

using namespace std::chrono_literals;

// std::mutex neither initialises nor destroys its pthread_mutex_t.
CASE(millions_of_mutexes_leave_memory_flat) {
    // Each generation has new addresses, so a table keyed by address would grow.
    constexpr size_t per_generation = 20000, generations = 100;
    constexpr size_t size = per_generation * sizeof(std::mutex);
    const size_t stride = (size / page_size() + 1) * page_size();
    char *arena = static_cast<char *>(map_private(generations * stride));
    long before = 0;
    for (size_t generation = 0; generation < generations; generation++) {
        char *memory = arena + generation * stride;
        for (size_t i = 0; i < per_generation; i++)
            std::lock_guard guard(*new (memory + i * sizeof(std::mutex)) std::mutex);
        OK(munmap(memory, stride));
        if (generation == 0) before = resident_bytes();
    }
    // A byte for each mutex would be twice this.
    CHECK(resident_bytes() - before < 1024 * 1024);
}

static pthread_mutex_t checked = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t cond = PTHREAD_COND_INITIALIZER;
static int destructors_run;

struct Guard {
    Guard() { OK(pthread_mutex_lock(&checked)); }
    ~Guard() {
        destructors_run++;
        OK(pthread_mutex_unlock(&checked));
    }
};

static void wait_for_ever(void *timed) {
    Guard guard;
    timespec deadline = after(CLOCK_REALTIME, HOUR);
    for (;;) {
        OK(timed ? pthread_cond_timedwait(&cond, &checked, &deadline)
                 : pthread_cond_wait(&cond, &checked));
    }
}

CASE(cancellation_runs_destructors_with_the_mutex_held) {
    cancel(start_blocked(wait_for_ever, nullptr));
    cancel(start_blocked(wait_for_ever, &cond));
    EXPECT(destructors_run, 2);
    OK(pthread_mutex_destroy(&checked));
    OK(pthread_cond_destroy(&cond));
}

static std::mutex mutex;
static std::condition_variable changed;

CASE(cancellation_unwinds_a_standard_wait) {
    cancel(start_blocked(
        [](void *) {
            std::unique_lock lock(mutex);
            changed.wait_for(lock, 1h, [] { return false; });
        },
        nullptr));
    CHECK(mutex.try_lock());
}

CASE(standard_types_work_together) {
    std::recursive_timed_mutex timed;
    std::condition_variable_any any;
    bool ready = false;
    std::unique_lock held(timed);
    CHECK(timed.try_lock_for(1ms));
    timed.unlock();
    CHECK(!std::async(std::launch::async, [&] { return timed.try_lock_for(1ms); }).get());
    auto other = std::async(std::launch::async, [&] {
        std::scoped_lock both(mutex, timed);
        ready = true;
        any.notify_all();
    });
    any.wait(held, [&] { return ready; });
    other.get();
    std::unique_lock lock(mutex);
    CHECK(changed.wait_for(lock, 1ms) == std::cv_status::timeout);
}

static int farewells;

struct Farewell {
    ~Farewell() {
        std::lock_guard guard(mutex);
        farewells++;
    }
};

CASE(thread_local_destructors_lock) {
    mutex.lock();
    actor *leaving = start([](void *) { thread_local Farewell farewell; }, nullptr);
    AWAIT(is_done(leaving));
    sleep_for(MILLISECOND);
    EXPECT(farewells, 0);
    mutex.unlock();
    finish(leaving);
    EXPECT(farewells, 1);
}

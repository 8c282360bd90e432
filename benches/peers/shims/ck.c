/*
 * Concurrency Kit's spin locks, which are inline, each put behind one function call.
 * A process measures one lock, so nodes and slots can be static.
 */

#include <ck_spinlock.h>
#include <stdlib.h>

#include "peer.h"

#define MAX_THREADS 4096
#define PER_THREAD static __thread __attribute__((tls_model("initial-exec")))
#define OWN_LINE __attribute__((aligned(CK_MD_CACHELINE)))
#define PEER(name, type) \
    const struct peer peer_ck_##name = {sizeof(type), name##_init, name##_acquire, name##_release}

static void tas_init(void *lock) { ck_spinlock_fas_init(lock); }
static void tas_acquire(void *lock) { ck_spinlock_fas_lock(lock); }
static void tas_release(void *lock) { ck_spinlock_fas_unlock(lock); }
PEER(tas, ck_spinlock_fas_t);

static void ticket_init(void *lock) { ck_spinlock_ticket_init(lock); }
static void ticket_acquire(void *lock) { ck_spinlock_ticket_lock(lock); }
static void ticket_release(void *lock) { ck_spinlock_ticket_unlock(lock); }
PEER(ticket, ck_spinlock_ticket_t);

static ck_spinlock_anderson_thread_t slots[MAX_THREADS] OWN_LINE;
PER_THREAD ck_spinlock_anderson_thread_t *slot;

static void anderson_init(void *lock) { ck_spinlock_anderson_init(lock, slots, MAX_THREADS); }
static void anderson_acquire(void *lock) { ck_spinlock_anderson_lock(lock, &slot); }
static void anderson_release(void *lock) { ck_spinlock_anderson_unlock(lock, slot); }
PEER(anderson, ck_spinlock_anderson_t);

PER_THREAD ck_spinlock_clh_t *clh_node;

/* CLH nodes pass from thread to thread, so none can live in a thread's own storage. */
static ck_spinlock_clh_t *new_clh_node(void) { return aligned_alloc(128, 128); }

static void clh_init(void *lock) { ck_spinlock_clh_init(lock, new_clh_node()); }
static void clh_acquire(void *lock) {
    if (__builtin_expect(clh_node == NULL, 0))
        clh_node = new_clh_node();
    ck_spinlock_clh_lock(lock, clh_node);
}
static void clh_release(void *lock) {
    (void)lock;
    ck_spinlock_clh_unlock(&clh_node);
}
PEER(clh, ck_spinlock_clh_t *);

PER_THREAD struct OWN_LINE {
    ck_spinlock_mcs_context_t node;
} mcs;

static void mcs_init(void *lock) { ck_spinlock_mcs_init(lock); }
static void mcs_acquire(void *lock) { ck_spinlock_mcs_lock(lock, &mcs.node); }
static void mcs_release(void *lock) { ck_spinlock_mcs_unlock(lock, &mcs.node); }
PEER(mcs, ck_spinlock_mcs_t);

/* Concurrency Kit's spin locks, which are inline functions, as calls that take only the lock. */
#include <ck_spinlock.h>
#include <stdlib.h>

enum { PADDED = 128, SLOTS = 256 };

static __thread _Alignas(PADDED) ck_spinlock_mcs_context_t mcs_node;
static __thread ck_spinlock_clh_t *clh_node;
static __thread ck_spinlock_anderson_thread_t *anderson_slot;

void fas_acquire(void *lock) { ck_spinlock_fas_lock(lock); }
void fas_release(void *lock) { ck_spinlock_fas_unlock(lock); }

void ticket_acquire(void *lock) { ck_spinlock_ticket_lock(lock); }
void ticket_release(void *lock) { ck_spinlock_ticket_unlock(lock); }

void mcs_acquire(void *lock) { ck_spinlock_mcs_lock(lock, &mcs_node); }
void mcs_release(void *lock) { ck_spinlock_mcs_unlock(lock, &mcs_node); }

void clh_init(void *lock) { ck_spinlock_clh_init(lock, aligned_alloc(PADDED, PADDED)); }

void clh_acquire(void *lock) {
    if (!clh_node)
        clh_node = aligned_alloc(PADDED, PADDED);
    ck_spinlock_clh_lock(lock, clh_node);
}

void clh_release(void *lock) {
    (void)lock;
    ck_spinlock_clh_unlock(&clh_node);
}

void anderson_init(void *lock) {
    ck_spinlock_anderson_init(lock, aligned_alloc(PADDED, SLOTS * sizeof *anderson_slot), SLOTS);
}

void anderson_acquire(void *lock) { ck_spinlock_anderson_lock(lock, &anderson_slot); }
void anderson_release(void *lock) { ck_spinlock_anderson_unlock(lock, anderson_slot); }

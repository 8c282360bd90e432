/*
 * Concurrency Kit's cohort lock, with a ticket lock between the groups and an MCS lock in each.
 * A process measures one lock.
 */

#define _GNU_SOURCE
#include <ck_cohort.h>
#include <ck_spinlock.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

#include "../../../peers/shims/peer.h"

#define MAX_GROUPS 128
/* The limit on hand-overs within a group. The kit's default of 10 would favour our lock. */
#define PASSES 64
#define OWN_LINE __attribute__((aligned(CK_MD_CACHELINE)))

static void global_lock(void *lock, void *unused) { (void)unused, ck_spinlock_ticket_lock(lock); }
static void global_unlock(void *lock, void *unused) { (void)unused, ck_spinlock_ticket_unlock(lock); }
static bool global_locked(void *lock, void *unused) { return (void)unused, ck_spinlock_ticket_locked(lock); }
static void local_lock(void *lock, void *node) { ck_spinlock_mcs_lock(lock, node); }
static void local_unlock(void *lock, void *node) { ck_spinlock_mcs_unlock(lock, node); }
static bool local_locked(void *lock, void *unused) { return (void)unused, ck_spinlock_mcs_locked(lock); }
CK_COHORT_PROTOTYPE(peer, global_lock, global_unlock, global_locked, local_lock, local_unlock, local_locked)

static struct OWN_LINE group {
    CK_COHORT_INSTANCE(peer) cohort;
    ck_spinlock_mcs_t lock;
} groups[MAX_GROUPS];

static int cpus_in_a_group OWN_LINE;

static __thread __attribute__((tls_model("initial-exec"))) struct OWN_LINE {
    ck_spinlock_mcs_context_t node;
    struct group *group;
} me;

static void init(void *lock) {
    /* A simulated machine's groups are all like its first. */
    const char *setting = getenv("LOCKWORK_CPU_GROUPS");
    int last;
    cpus_in_a_group = setting && sscanf(setting, "0-%d", &last) == 1 ? last + 1 : CPU_SETSIZE;
    ck_spinlock_ticket_init(lock);
    for (struct group *group = groups; group < groups + MAX_GROUPS; group++)
        CK_COHORT_INIT(peer, &group->cohort, lock, &group->lock, PASSES);
}

static void acquire(void *lock) {
    (void)lock;
    me.group = &groups[sched_getcpu() / cpus_in_a_group % MAX_GROUPS];
    CK_COHORT_LOCK(peer, &me.group->cohort, NULL, &me.node);
}

static void release(void *lock) {
    (void)lock;
    CK_COHORT_UNLOCK(peer, &me.group->cohort, NULL, &me.node);
}

const struct peer peer_ck_cohort = {sizeof(ck_spinlock_ticket_t), init, acquire, release};

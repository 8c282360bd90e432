/* A plug-in that links liblockwork.a, and has thread-local data of its own. */
#include <lockwork.h>

_Thread_local char scratch[4096];

int use_every_kind(void) {
    int failed = scratch[0];
    for (int kind = 0; lock_kind_name(kind); kind++) {
        lock_attr_t attr;
        lock_t lock;
        failed |= lock_attr_init(&attr) || lock_attr_set_kind(&attr, kind) ||
                  lock_attr_set_type(&attr, LOCK_TYPE_RECURSIVE) || lock_init(&lock, &attr) ||
                  lock_acquire(&lock) || lock_try_acquire(&lock) || lock_release(&lock) ||
                  lock_release(&lock) || lock_destroy(&lock);
    }
    return failed;
}

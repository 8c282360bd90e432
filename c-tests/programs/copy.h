/* The calls of one copy of the library. Whatever includes this, and links liblockwork.a, has one. */
#include <lockwork.h>

struct copy {
    int (*read)(lock_rw_t *), (*write)(lock_rw_t *), (*try_write)(lock_rw_t *), (*release)(lock_rw_t *);
    int (*wait)(lock_cond_t *, lock_t *), (*signal)(lock_cond_t *), (*broadcast)(lock_cond_t *);
};

#define THIS_COPY \
    {lock_rw_read, lock_rw_write, lock_rw_try_write, lock_rw_release, lock_cond_wait, lock_cond_signal, lock_cond_broadcast}

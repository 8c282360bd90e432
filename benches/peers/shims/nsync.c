/* nsync's mutex. The harness calls the library's own functions, so it pays for no wrapper. */

#include <nsync.h>

#include "peer.h"

const struct peer peer_nsync = {
    sizeof(nsync_mu),
    (peer_call *)nsync_mu_init,
    (peer_call *)nsync_mu_lock,
    (peer_call *)nsync_mu_unlock,
};

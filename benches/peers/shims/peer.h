/* How a lock from a C or C++ library is described to locks.rs, which finds it by symbol name. */

#ifndef PEER_H
#define PEER_H

#include <stddef.h>

typedef void peer_call(void *lock);

struct peer {
    size_t size;
    peer_call *init;
    peer_call *acquire;
    peer_call *release;
};

#endif

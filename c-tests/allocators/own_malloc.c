/* An allocator as awkward for a drop-in as any can be. Its first call initialises mutexes, one of
 * them of a type that the drop-in must look up glibc's functions for, and it fails the case if it
 * is called from inside one of its own pthread calls. */
#include "flavours.h"

enum { CLASSES = 40, HEADER = 16 };

static pthread_mutex_t mutex, forwarded;
static void *free_lists[CLASSES];
static _Thread_local bool inside;

static void lock(void) { OK(pthread_mutex_lock(&mutex)); }
static void unlock(void) { OK(pthread_mutex_unlock(&mutex)); }

static void enter(void) {
    static bool ready;
    if (inside) FAIL("malloc was called from inside a pthread call");
    inside = true;
    if (!ready) {
        ready = true;
        init_flavoured(&mutex, PTHREAD_MUTEX_ADAPTIVE_NP, PLAIN);
        init_flavoured(&forwarded, NORMAL, SHARED);
        pass_through(&forwarded);
        OK(pthread_atfork(lock, unlock, unlock));
    }
    lock();
}

static void leave(void) {
    unlock();
    inside = false;
}

/* A block's size is a power of two, and its header holds the exponent. */
static size_t *class_of(void *block) { return (size_t *)((char *)block - HEADER); }

void *malloc(size_t size) {
    size_t class = 4;
    while (((size_t)1 << class) < size) class++;
    enter();
    void *block = free_lists[class];
    if (block) {
        free_lists[class] = *(void **)block;
    } else {
        block = (char *)map_private(HEADER + ((size_t)1 << class)) + HEADER;
        *class_of(block) = class;
    }
    leave();
    return block;
}

void free(void *block) {
    if (!block) return;
    enter();
    *(void **)block = free_lists[*class_of(block)];
    free_lists[*class_of(block)] = block;
    leave();
}

void *calloc(size_t count, size_t size) {
    void *block = malloc(count * size);
    /* The compiler would turn malloc and memset into a call to this function. */
    explicit_bzero(block, count * size);
    return block;
}

void *realloc(void *old, size_t size) {
    size_t capacity = old ? (size_t)1 << *class_of(old) : 0;
    if (old && size <= capacity) return old;
    void *block = malloc(size);
    if (old) memcpy(block, old, capacity);
    free(old);
    return block;
}

/* pthread_cleanup_push for Rust, which has no such thing. */
#include <pthread.h>

__attribute__((visibility("hidden"))) int
lockwork_with_cleanup(int (*body)(void *), void (*on_cancel)(void *), void *context) {
    int result;

    pthread_cleanup_push(on_cancel, context);
    result = body(context);
    pthread_cleanup_pop(0);
    return result;
}

/* The header needs no other before it, in C or in C++, and may be included twice. */
#include <lockwork.h>

#include <lockwork.h>

#include <stdio.h>

static lock_t lock = LOCK_INITIALIZER;
static lock_cond_t cond = LOCK_COND_INITIALIZER;

int main(void) {
    puts(lock_version());
    return lock_acquire(&lock) || lock_cond_signal(&cond) || lock_release(&lock);
}

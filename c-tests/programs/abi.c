/* Prints what a compiled program has baked in from the header. */
#include <lockwork.h>
#include <stdio.h>

#define TYPE(type) printf("%s: size %zu, alignment %zu\n", #type, sizeof(type), _Alignof(type))
#define VALUE(name) printf("%s = %ld\n", #name, (long)(name))
#define KIND(name) printf("%s = %d, \"%s\"\n", #name, name, lock_kind_name(name))

int main(void) {
    TYPE(lock_t);
    TYPE(lock_cond_t);
    TYPE(lock_rw_t);
    TYPE(lock_attr_t);
    TYPE(lock_kind_t);
    TYPE(lock_wait_t);
    TYPE(lock_type_t);
    KIND(LOCK_KIND_ADAPTIVE);
    KIND(LOCK_KIND_TAS);
    KIND(LOCK_KIND_TTAS);
    KIND(LOCK_KIND_BACKOFF);
    KIND(LOCK_KIND_YIELD);
    KIND(LOCK_KIND_TICKET);
    KIND(LOCK_KIND_QUEUE);
    KIND(LOCK_KIND_ANDERSON);
    KIND(LOCK_KIND_CLH);
    KIND(LOCK_KIND_MCS);
    KIND(LOCK_KIND_CLH_TIMEOUT);
    KIND(LOCK_KIND_COMPOSITE);
    KIND(LOCK_KIND_FUTEX);
    KIND(LOCK_KIND_PI);
    KIND(LOCK_KIND_COHORT);
    VALUE(LOCK_WAIT_DEFAULT);
    VALUE(LOCK_WAIT_SPIN);
    VALUE(LOCK_WAIT_YIELD);
    VALUE(LOCK_WAIT_PARK);
    VALUE(LOCK_TYPE_NORMAL);
    VALUE(LOCK_TYPE_RECURSIVE);
    VALUE(LOCK_TYPE_ERRORCHECK);
    VALUE(LOCK_RECURSION_MAX);
}

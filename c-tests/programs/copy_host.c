/* copy_host PLUGIN [fork]: shares locks with a plug-in that has another copy of the library, and that
 * comes and goes. With `fork` it does so again in a child, where the copies count forks differently. */
#include "copy.h"

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

static const struct copy host = THIS_COPY;
static const struct copy *plugin;
static const char *path;
static void *handle;

static void load(void) {
    CHECK((handle = dlopen(path, RTLD_NOW)) && (plugin = dlsym(handle, "plugins_copy")));
    CHECK(plugin->read != host.read);
}

static void unload(void) { CHECK(!dlclose(handle) && !dlopen(path, RTLD_NOW | RTLD_NOLOAD)); }

static pthread_t spawn(void *(*body)(void *), const struct copy *copy) {
    pthread_t thread;
    CHECK(!pthread_create(&thread, NULL, body, (void *)copy));
    return thread;
}

static lock_rw_t rw;

static void *read_often(void *by) {
    const struct copy *copy = by;
    for (int i = 0; i < 200; i++) CHECK(!copy->read(&rw) && !copy->release(&rw));
    return NULL;
}

/* Takes a read that is recorded outside the lock. */
static void read_in_a_slot(const struct copy *copy) {
    CHECK(!copy->read(&rw));
    read_often((void *)copy);
    CHECK(!pthread_join(spawn(read_often, copy), NULL));
    CHECK(!copy->release(&rw) && !copy->read(&rw));
}

static void *write_once(void *by) {
    const struct copy *copy = by;
    CHECK(!copy->write(&rw) && !copy->release(&rw));
    return NULL;
}

static void check_exclusion(const struct copy *reader, const struct copy *writer) {
    read_in_a_slot(reader);
    CHECK(writer->try_write(&rw) == EBUSY);
    pthread_t waiter = spawn(write_once, writer);
    usleep(2000);
    CHECK(!reader->release(&rw) && !pthread_join(waiter, NULL));
}

static void share_a_read_write_lock(void) {
    rw = (lock_rw_t)LOCK_RW_INITIALIZER;
    load();
    check_exclusion(plugin, &host);
    check_exclusion(&host, plugin);
    read_in_a_slot(plugin);
    unload();
    CHECK(host.try_write(&rw) == EBUSY);
    load();
    CHECK(plugin->try_write(&rw) == EBUSY && !plugin->release(&rw));
    read_often((void *)&host);
    unload();
    load();
    CHECK(!plugin->try_write(&rw) && !host.release(&rw));
    unload();
}

static lock_t mutex;
static lock_cond_t cond;
static int arrivals;

static void unlock(void *unused) {
    (void)unused;
    CHECK(!lock_release(&mutex));
}

static void *wait_once(void *by) {
    const struct copy *copy = by;
    CHECK(!lock_acquire(&mutex));
    arrivals++;
    pthread_cleanup_push(unlock, NULL);
    CHECK(!copy->wait(&cond, &mutex));
    pthread_cleanup_pop(1);
    return NULL;
}

static pthread_t start_waiter(const struct copy *copy) {
    int wanted = arrivals + 1, seen;
    pthread_t waiter = spawn(wait_once, copy);
    do {
        usleep(200);
        CHECK(!lock_acquire(&mutex));
        seen = arrivals;
        CHECK(!lock_release(&mutex));
    } while (seen < wanted);
    return waiter;
}

static void share_a_condition_variable(void) {
    load();
    pthread_t first = start_waiter(&host), second = start_waiter(plugin);
    CHECK(!plugin->broadcast(&cond) && !pthread_join(first, NULL) && !pthread_join(second, NULL));

    /* The plug-in's waiter begins the queue, and the host's is still in it after the unloading. */
    first = start_waiter(plugin), second = start_waiter(&host);
    CHECK(!pthread_cancel(first) && !pthread_join(first, NULL));
    unload();
    CHECK(lock_cond_destroy(&cond) == EBUSY);
    load();
    CHECK(!plugin->signal(&cond) && !pthread_join(second, NULL));
    unload();
}

int main(int argc, char **argv) {
    CHECK(argc >= 2);
    path = argv[1];
    share_a_read_write_lock();
    share_a_condition_variable();
    int status = 0;
    if (argc > 2) {
        if (fork() == 0) share_a_read_write_lock(), share_a_condition_variable();
        else CHECK(wait(&status) > 0);
    }
    return status != 0;
}

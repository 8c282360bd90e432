/* Clocks, child processes and memory. */
#include "harness.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static int64_t nanoseconds_in(struct timespec time) { return time.tv_sec * SECOND + time.tv_nsec; }

static struct timespec timespec_of(int64_t nanoseconds) {
    return (struct timespec){nanoseconds / SECOND, nanoseconds % SECOND};
}

int64_t now(clockid_t clock) {
    struct timespec time;
    OK(clock_gettime(clock, &time));
    return nanoseconds_in(time);
}

struct timespec after(clockid_t clock, int64_t nanoseconds) {
    return timespec_of(now(clock) + nanoseconds);
}

bool has_passed(clockid_t clock, struct timespec deadline) {
    return now(clock) >= nanoseconds_in(deadline);
}

/* The raw call is no cancellation point, so a case decides where its threads can be cancelled. */
void sleep_for(int64_t nanoseconds) {
    int saved = errno;
    struct timespec left = timespec_of(nanoseconds);
    while (syscall(SYS_nanosleep, &left, &left) != 0) EXPECT(errno, EINTR);
    errno = saved;
}

void do_without_timers(void) { prctl(PR_SET_TIMERSLACK, HOUR); }

pid_t start_child(void (*body)(void)) {
    fflush(stdout);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child > 0) return child;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    body();
    fflush(stdout);
    _exit(EXIT_SUCCESS);
}

void finish_child(pid_t child) {
    int status;
    EXPECT(TEMP_FAILURE_RETRY(waitpid(child, &status, 0)), child);
    if (status != 0) FAIL("a child process ended with wait status %#x", status);
}

static void *map(size_t size, int sharing) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, sharing | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

void *map_private(size_t size) { return map(size, MAP_PRIVATE); }
void *map_shared(size_t size) { return map(size, MAP_SHARED); }
size_t page_size(void) { return (size_t)sysconf(_SC_PAGESIZE); }

static long statm_bytes(const char *format) {
    char text[128] = {0};
    long pages;
    int file = open("/proc/self/statm", O_RDONLY);
    CHECK(read(file, text, sizeof text - 1) > 0);
    close(file);
    EXPECT(sscanf(text, format, &pages), 1);
    return pages * (long)page_size();
}

long mapped_bytes(void) { return statm_bytes("%ld"); }
long resident_bytes(void) { return statm_bytes("%*d %ld"); }

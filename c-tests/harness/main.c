/* Finds the case named on the command line and runs it, or lists the cases. */
#include "harness.h"

#include <stdarg.h>
#include <sys/prctl.h>

/* The status that the runner reads as "skipped". */
enum { SKIPPED = 77 };

extern const struct test_case *__start_test_cases[], *__stop_test_cases[];
#define EACH_CASE(entry) \
    for (const struct test_case **entry = __start_test_cases; entry < __stop_test_cases; entry++)

static char **environment;
static const struct test_case *chosen;

const char *setting(const char *name) {
    size_t length = strlen(name);
    for (char **entry = environment; *entry; entry++)
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return *entry + length + 1;
    return NULL;
}

bool variant_is(const char *trait) {
    size_t length = strlen(trait);
    const char *word = setting("TRAITS");
    while (word && *word) {
        size_t word_length = strcspn(word, " ");
        if (word_length == length && strncmp(word, trait, length) == 0) return true;
        word += word_length + (word[word_length] == ' ');
    }
    return false;
}

/* Formats into a small buffer: fprintf to stderr would not fit the smallest stack. */
void fail_at(const char *file, int line, const char *format, ...) {
    char message[512];
    int length = snprintf(message, sizeof message, "%s:%d: ", file, line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message + length, sizeof message - length, format, arguments);
    va_end(arguments);
    fputs(message, stderr);
    fputc('\n', stderr);
    _exit(EXIT_FAILURE);
}

static const char *as_error(long long value) {
    const char *name = value > 0 && value < 256 ? strerrorname_np((int)value) : NULL;
    return name ? name : "no error";
}

void expect_at(const char *file, int line, const char *text, long long got, long long wanted) {
    if (got != wanted)
        fail_at(file, line, "%s is %lld (%s), not %lld (%s)", text, got, as_error(got), wanted,
                as_error(wanted));
}

void skip(const char *reason) {
    fputs(reason, stderr);
    _exit(SKIPPED);
}

/* A case's full name is its file's stem, a slash and its own name. */
static const char *full_name(const struct test_case *test) {
    static char name[128];
    const char *file = basename(test->file);
    snprintf(name, sizeof name, "%.*s/%s", (int)strcspn(file, "."), file, test->name);
    return name;
}

static void before_constructors(int argc, char **argv, char **envp) {
    environment = envp;
    EACH_CASE(entry)
        if (argc == 2 && strcmp(argv[1], full_name(*entry)) == 0) chosen = *entry;
    if (chosen && chosen->early) chosen->early();
}
__attribute__((used, section(".preinit_array")))
static void (*preinit)(int, char **, char **) = before_constructors;

int main(int argc, char **argv) {
    if (chosen) {
        /* A hung case must not outlive an interrupted runner. */
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        chosen->run();
        return EXIT_SUCCESS;
    }
    if (argc != 2 || strcmp(argv[1], "--list") != 0) {
        fprintf(stderr, "usage: %s --list | TOPIC/CASE\n", argv[0]);
        return 2;
    }
    EACH_CASE(entry) {
        const struct test_case *test = *entry;
        printf("%s\t%s\t%s\n", full_name(test), test->when ? test->when : "",
               test->needs_hardware ? test->needs_hardware : "");
    }
    return EXIT_SUCCESS;
}

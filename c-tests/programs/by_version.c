/* by_version NAME VERSION...: prints each pair by which dlvsym does not find the drop-in's function. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
    for (int i = 1; i + 1 < argc; i += 2) {
        void *function = dlvsym(RTLD_NEXT, argv[i], argv[i + 1]);
        Dl_info found;
        if (function != dlsym(RTLD_NEXT, argv[i]) || !dladdr(function, &found) ||
            !strstr(found.dli_fname, "liblockwork_preload"))
            printf("%s@%s\n", argv[i], argv[i + 1]);
    }
}

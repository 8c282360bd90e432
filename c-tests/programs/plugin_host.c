/* plugin_host PLUGIN...: loads them all, uses them, and unloads them. */
#include <dlfcn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
    void *plugins[argc];
    for (int i = 1; i < argc; i++) {
        plugins[i] = dlopen(argv[i], RTLD_NOW);
        int (*use)(void) = plugins[i] ? (int (*)(void))dlsym(plugins[i], "use_every_kind") : NULL;
        if (!use || use() != 0) return fprintf(stderr, "%s: %s\n", argv[i], use ? "failed" : dlerror());
    }
    for (int i = 1; i < argc; i++) dlclose(plugins[i]);

    /* A fork handler that outlived its plug-in would crash. */
    int status;
    if (fork() == 0) _exit(0);
    return wait(&status) < 0 || status != 0;
}

/* Threads update one SQLite connection, which only its recursive mutex keeps whole. */
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>

enum { THREADS = 4, UPDATES = 2000 };

static sqlite3 *db;

static int print_row(void *unused, int columns, char **values, char **names) {
    (void)unused, (void)names;
    for (int i = 0; i < columns; i++) printf("%s%c", values[i], i + 1 < columns ? ' ' : '\n');
    return 0;
}

static void run(const char *sql) {
    char *error;
    if (sqlite3_exec(db, sql, print_row, NULL, &error) == SQLITE_OK) return;
    fprintf(stderr, "%s: %s\n", sql, error);
    exit(EXIT_FAILURE);
}

static void *tally(void *weight) {
    for (int i = 0; i < UPDATES; i++) {
        char *sql = sqlite3_mprintf("INSERT INTO tally VALUES (%d, %ld)"
                                    " ON CONFLICT DO UPDATE SET total = total + excluded.total",
                                    i % 101, (long)weight);
        run(sql);
        sqlite3_free(sql);
    }
    return NULL;
}

int main(void) {
    pthread_t threads[THREADS];
    if (sqlite3_open_v2(":memory:", &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_FULLMUTEX, NULL)) return 1;
    run("CREATE TABLE tally (key INTEGER PRIMARY KEY, total INTEGER)");
    for (long i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, tally, (void *)(i + 1))) return 1;
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
    run("SELECT count(*), sum(total), sum(key * total) FROM tally; PRAGMA integrity_check");
    return sqlite3_close(db);
}

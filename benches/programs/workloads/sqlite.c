/*
 * Threads fill private in-memory SQLite databases. They share no data, yet they all meet on the
 * mutex that guards SQLite's memory statistics.
 *
 * Usage: sqlite [THREADS [ROWS]]
 */

#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>

#define MAX_THREADS 1024

static int rows = 50000;

static void require(int condition, sqlite3 *db) {
    if (!condition) {
        fprintf(stderr, "sqlite: %s\n", db ? sqlite3_errmsg(db) : "cannot start a thread");
        exit(1);
    }
}

static void execute(sqlite3 *db, const char *sql) {
    require(sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK, db);
}

static void *fill(void *unused) {
    sqlite3 *db;
    int opened = sqlite3_open(":memory:", &db);
    require(opened == SQLITE_OK, db);
    execute(db, "CREATE TABLE item (id INTEGER PRIMARY KEY, name TEXT);"
                "CREATE INDEX by_name ON item (name);"
                "BEGIN");
    for (int row = 0; row < rows; row++) {
        char sql[80];
        snprintf(sql, sizeof sql, "INSERT INTO item VALUES (%d, 'item %u')", row,
                 (unsigned)row * 2654435761u);
        execute(db, sql);
    }
    execute(db, "COMMIT");
    require(sqlite3_total_changes(db) == rows, db);
    sqlite3_close(db);
    return unused;
}

int main(int argc, char **argv) {
    int count = argc > 1 ? atoi(argv[1]) : 4;
    if (argc > 2)
        rows = atoi(argv[2]);
    if (argc > 3 || count < 1 || count > MAX_THREADS || rows < 1) {
        fprintf(stderr, "usage: sqlite [THREADS [ROWS]]\n");
        return 2;
    }

    pthread_t threads[MAX_THREADS];
    for (int i = 0; i < count; i++)
        require(pthread_create(&threads[i], NULL, fill, NULL) == 0, NULL);
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return 0;
}

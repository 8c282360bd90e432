/* A plain pthread program with one mutex that hurts, to try `lockwork profile` and `compare` on. */
#include <pthread.h>
#include <stdio.h>

enum { CLERKS = 8, SALES = 1000000, ITEMS = 64 };

static pthread_mutex_t stock_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_mutex_t report_mutex = PTHREAD_MUTEX_INITIALIZER;
static long sold[ITEMS];
static long reported;

static void sell(int item) {
    pthread_mutex_lock(&stock_mutex);
    sold[item]++;
    pthread_mutex_unlock(&stock_mutex);
}

static void report(long sales) {
    pthread_mutex_lock(&report_mutex);
    reported += sales;
    pthread_mutex_unlock(&report_mutex);
}

static void *clerk(void *unused) {
    for (int sale = 1; sale <= SALES; sale++) {
        sell(sale % ITEMS);
        if (sale % 1000 == 0) report(1000);
    }
    return unused;
}

int main(void) {
    pthread_t clerks[CLERKS];
    for (int i = 0; i < CLERKS; i++) pthread_create(&clerks[i], NULL, clerk, NULL);
    for (int i = 0; i < CLERKS; i++) pthread_join(clerks[i], NULL);
    printf("%ld sales\n", reported);
}

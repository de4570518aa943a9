/* Loads the library as a plug-in's host would, and says what is wrong with it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tcprobe.h"

#define CHECK(x) ((x) ? (void)0 : (printf("line %d: %s\n", __LINE__, #x), exit(1)))
#define CALL(name, ...) ((__typeof__(tcprobe_##name) *)dlsym(library, "tcprobe_" #name))(__VA_ARGS__)

enum { N = 200 };
static void *library;
static tcprobe_device a100;
static float x[N * N], want[N * N];
static const int64_t square[] = {N, N}, by_columns[] = {1, N};
static const tcprobe_array X = {x, "float32", 2, square, NULL};

static void says(int status, int wanted, char **message, const char *text) {
    if (status != wanted || !*message || !strstr(*message, text)) printf("got %d and %s, want %s\n", status, *message, text), exit(1);
    CALL(free, *message);
}

/* The transpose of X X is the product of the transposes, so this must give the same memory. */
static void *transposed(void *unused) {
    float *d = malloc(sizeof want);
    tcprobe_array t = {x, "fp32", 2, square, by_columns}, D = {d, "fp32", 2, square, by_columns};
    const char *options[] = {"--in=bf16", "--plan=runs(48)", NULL};
    for (int i = 0; i < 5; i++) {
        tcprobe_device own;
        CHECK(CALL(open, "sim:a100", NULL, &own, NULL) == TCPROBE_OK);
        CHECK(CALL(matmul, i % 2 ? own : a100, &(tcprobe_product){t, t, .options = options}, &D, NULL) == TCPROBE_OK);
        CHECK(memcmp(d, want, sizeof want) == 0);
        CALL(close, own);
    }
    free(d);
    return unused;
}

static void *cancel_soon(void *flag) {
    usleep(50000);
    __atomic_store_n((int *)flag, 1, __ATOMIC_SEQ_CST);
    return NULL;
}

int main(int argc, char **argv) {
    char *message;
    for (int i = 0; i < N * N; i++) x[i] = (float)rand() / RAND_MAX - 0.5f;
    int upward = argc > 2;
    if (upward) fesetround(FE_UPWARD);
    CHECK(library = dlopen(argv[1], RTLD_NOW));
    CHECK(CALL(open, "sim:a100", NULL, &a100, &message) == TCPROBE_OK && !message && *CALL(version));

    const char *options[] = {"--in=bf16", "--plan=runs(48)", NULL};
    tcprobe_product p = {X, X, .options = options};
    tcprobe_array d;
    int64_t shape[TCPROBE_MAX_DIMENSIONS];
    CHECK(CALL(shape, a100, &p, &d, shape, NULL) == TCPROBE_OK && d.dimensions == 2 && d.shape[1] == N && !strcmp(d.type, "fp32"));
    says(CALL(matmul, a100, &p, &d, &message), TCPROBE_REFUSED, &message, "cannot write d");
    d.data = want;
    says(CALL(matmul, a100, &p, &d, &message), TCPROBE_OK, &message, "\nb: rounded");
    volatile float one = 1, tiny = 0x1p-30f;
    CHECK((one + tiny > one) == upward);
    pthread_t threads[8];
    for (int i = 0; i < 8; i++) pthread_create(&threads[i], NULL, transposed, NULL);
    for (int i = 0; i < 8; i++) pthread_join(threads[i], NULL);
    uint32_t hash = 0;
    for (size_t i = 0; i < sizeof want; i++) hash = hash * 31 + ((unsigned char *)want)[i];
    printf("%x\n", hash);
    fflush(stdout);

    says(CALL(compare, a100, 0, &p, &message), TCPROBE_OK, &message, "\"input_rounding\":{\"elements\":40000");
    says(CALL(compare, a100, a100, &p, &message), TCPROBE_OK, &message, "\"different\":0");
    says(CALL(describe, a100, &p, &message), TCPROBE_OK, &message, "\"simulated\":true");

    tcprobe_device other;
    says(CALL(open, "sim:a101", NULL, &other, &message), TCPROBE_REFUSED, &message, "unknown simulated device");
    CHECK(CALL(open, "m/cuda:0", (const char *[]){"--program=/no/such", NULL}, &other, NULL) == TCPROBE_OK);
    says(CALL(describe, other, &p, &message), TCPROBE_REFUSED, &message, "needs the tcprobe program");
    says(CALL(open, NULL, NULL, &other, &message), TCPROBE_REFUSED, &message, "NULL");
    says(CALL(matmul, a100, NULL, &d, &message), TCPROBE_REFUSED, &message, "NULL");
    says(CALL(matmul, 12345, &p, &d, &message), TCPROBE_REFUSED, &message, "not open");
    says(CALL(matmul, a100, &(tcprobe_product){X, X, .options = (const char *[]){"--fast", NULL}}, &d, &message), TCPROBE_REFUSED, &message, "no such flag");
    const int64_t negative[] = {-1, N}, huge[] = {INT64_MAX, N};
    const tcprobe_array bad[] = {
        {x, NULL, 2, square, NULL},  {x, "fp32", 33, square, NULL},  {x, "fp32", 2, NULL, NULL},       {NULL, "fp32", 2, square, NULL},
        {x, "fp32", 2, huge, NULL},  {x, "fp32", 2, negative, NULL}, {x, "fp32", 2, square, negative}, {x, "fp32", 2, square, huge},
        {x, "fp7", 2, square, NULL}, {0},
    };
    for (size_t i = 0; i < sizeof bad / sizeof *bad; i++) {
        CHECK(CALL(matmul, a100, &(tcprobe_product){bad[i], X, .options = options}, &d, NULL) == TCPROBE_REFUSED);
        CHECK(CALL(matmul, a100, &p, &bad[i], NULL) == TCPROBE_REFUSED);
    }

    /* This would take minutes. */
    int cancel = 0;
    tcprobe_array ones = {x, "bf16", 2, (int64_t[]){N, 1 << 26}, (int64_t[]){0, 0}};
    pthread_create(threads, NULL, cancel_soon, &cancel);
    tcprobe_product endless = {ones, ones, .options = (const char *[]){"--transpose-b", NULL}, .cancel = &cancel};
    says(CALL(matmul, a100, &endless, &d, &message), TCPROBE_CANCELLED, &message, "cancelled");
    pthread_join(threads[0], NULL);

    int status;
    if (fork() == 0) _exit(CALL(matmul, a100, &p, &d, NULL));
    CHECK(wait(&status) > 0 && WEXITSTATUS(status) == TCPROBE_FORKED);
    CALL(close, a100);
    CALL(close, a100);
    says(CALL(matmul, a100, &p, &d, &message), TCPROBE_REFUSED, &message, "not open");
    return dlclose(library);
}

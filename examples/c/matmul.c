/* The V100 drops two products of 2^-24 beside 1, and the A100 keeps them.
 *
 *   cc matmul.c -ltcprobe && ./a.out sim:v100 sim:a100
 */
#include <stdio.h>
#include <tcprobe.h>

int main(int argc, char **argv) {
    float x[] = {1, 0x1p-12f, 0x1p-12f}, sum;
    const int64_t length = 3;
    const char *options[] = {"--in=fp16", NULL};
    tcprobe_array vector = {.data = x, .type = "fp32", .dimensions = 1, .shape = &length}, d = {.data = &sum, .type = "fp32"};
    tcprobe_product product = {.a = vector, .b = vector, .options = options};

    for (int i = 1; i < argc; i++) {
        tcprobe_device device = 0;
        char *message;
        int status = tcprobe_open(argv[i], NULL, &device, &message);
        if (status == TCPROBE_OK) status = tcprobe_matmul(device, &product, &d, &message);
        if (message) fprintf(stderr, "%s\n", message);
        tcprobe_free(message);
        tcprobe_close(device);
        if (status != TCPROBE_OK) return 1;
        printf("%s (simulated): %.9g\n", argv[i], sum);
    }
    return 0;
}

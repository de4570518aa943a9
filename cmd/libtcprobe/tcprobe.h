/* libtcprobe multiplies matrices bit for bit as a GPU would, on the CPU. docs/library.md has an example.
 *
 * Any thread may call any function at any time. Nothing is kept of an argument after a call returns. The caller's
 * rounding mode and flushing of subnormal numbers play no part. */
#ifndef TCPROBE_H
#define TCPROBE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef TCPROBE_API
#define TCPROBE_API
#endif

/* What each function that returns an int returns. If its message is not NULL, it also sets *message to UTF-8 text for
 * tcprobe_free. After a failure that is the cause. After success it is NULL, unless the function says otherwise. */
enum {
    TCPROBE_OK = 0,
    TCPROBE_REFUSED = 1,   /* the request cannot be done */
    TCPROBE_CANCELLED = 2,
    TCPROBE_FAULT = 3,     /* a fault of tcprobe's own */
    TCPROBE_FORKED = 4     /* the library was loaded before a fork(), and works only in the parent */
};

#define TCPROBE_MAX_DIMENSIONS 32

/* A handle. 0 is never one. */
typedef uint64_t tcprobe_device;

typedef struct {
    void *data;
    /* A format such as "fp32", "bf16" or "e4m3", or NumPy's name of a type. Values are rounded to the instruction's
     * format if they must be. Unsigned integers are its raw bits. NULL means that there is no array. */
    const char *type;
    int64_t dimensions;
    const int64_t *shape;
    const int64_t *strides; /* in elements, and not negative; NULL for row by row */
} tcprobe_array;

/* AB + C, with the shapes of NumPy's A @ B + C. Only a and b are needed. */
typedef struct {
    tcprobe_array a, b, c, scale_a, scale_b;
    /* NULL, or a list that ends in NULL of flags of "tcprobe gemm", such as "--in=bf16": --in, --out, --instruction,
     * --scale, --scale-block, --plan, --chunk, --cast, --round-inputs, --transpose-b, --packed, --compare-instruction.
     * Formats that are left out follow from the types. */
    const char *const *options;
    /* NULL, or a flag that another thread or a signal handler sets to end the work early. */
    const volatile int *cancel;
} tcprobe_product;

/* Opens "sim:NAME", "twin:FILE" or a lab device. The tcprobe program looks that up at the first product in each mode;
 * the options "--program=FILE" and "--state=DIR" name the program and the controller's folder. */
TCPROBE_API int tcprobe_open(const char *spec, const char *const *options, tcprobe_device *device, char **message);

/* Work that is under way on the device goes on. */
TCPROBE_API void tcprobe_close(tcprobe_device device);

/* Sets d to an array for the product, row by row, with NULL as its data. Its shape is put into the room given. */
TCPROBE_API int tcprobe_shape(tcprobe_device device, const tcprobe_product *product, tcprobe_array *d,
                              int64_t shape[TCPROBE_MAX_DIMENSIONS], char **message);

/* Computes the product in d, which may share memory with the operands. Any warnings are the message, one to a line. */
TCPROBE_API int tcprobe_matmul(tcprobe_device device, const tcprobe_product *product, const tcprobe_array *d, char **message);

/* Compares the product with that of a second device, or with the exact one if that is 0. The message is the report of
 * "tcprobe gemm --format json". */
TCPROBE_API int tcprobe_compare(tcprobe_device device, tcprobe_device second, const tcprobe_product *product, char **message);

/* The message is the twin that would compute the product, as JSON: its name, instruction, model and any plan. */
TCPROBE_API int tcprobe_describe(tcprobe_device device, const tcprobe_product *product, char **message);

TCPROBE_API void tcprobe_free(char *message);

/* The release, such as "v1.2.3". It is not to be freed. */
TCPROBE_API const char *tcprobe_version(void);

#ifdef __cplusplus
}
#endif

#endif

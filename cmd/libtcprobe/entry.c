// The functions of tcprobe.h. They do what must be done before Go may run, and then call it.

#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#define TCPROBE_API __declspec(dllexport)
#else
#include <pthread.h>
#endif

#include "_cgo_export.h"

// Go takes the processor's floating-point modes to be the default ones. A program that flushes subnormal numbers or
// rounds another way would change our bits, on its own thread and on those that Go starts from it.
#if defined(__x86_64__)
#include <xmmintrin.h>
static uint64_t swap_modes(uint64_t modes) {
    uint64_t old = _mm_getcsr();
    _mm_setcsr(modes);
    return old;
}
#define DEFAULT_MODES 0x1f80
#elif defined(__aarch64__)
static uint64_t swap_modes(uint64_t modes) {
    uint64_t old;
    __asm__ volatile("mrs %0, fpcr\n\tmsr fpcr, %1" : "=&r"(old) : "r"(modes));
    return old;
}
#define DEFAULT_MODES 0
#else
static uint64_t swap_modes(uint64_t modes) { return modes; }
#define DEFAULT_MODES 0
#endif

// A child has none of Go's threads, and would wait for them for ever.
static int forked;

#ifdef _WIN32
// Go cannot be unloaded.
__attribute__((constructor)) static void pin(void) {
    HMODULE self;
    GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, (LPCSTR)&forked, &self);
}
#else
static uint64_t modes_of_loader;

static void note_fork(void) { forked = 1; }

// Go starts its first thread between these two.
__attribute__((constructor(101))) static void before_go(void) { modes_of_loader = swap_modes(DEFAULT_MODES); }

__attribute__((constructor)) static void after_go(void) {
    swap_modes(modes_of_loader);
    pthread_atfork(NULL, NULL, note_fork);
}
#endif

static int refuse_child(char **message) {
    if (message) {
        *message = strdup("libtcprobe was loaded before this process was forked, and cannot run in it: "
                          "call exec, or load the library after the fork");
    }
    return TCPROBE_FORKED;
}

#define ENTER(call)                                 \
    if (forked) return refuse_child(message);       \
    uint64_t modes = swap_modes(DEFAULT_MODES);     \
    int status = call;                              \
    swap_modes(modes);                              \
    return status

int tcprobe_open(const char *spec, const char *const *options, tcprobe_device *device, char **message) {
    ENTER(goOpen((char *)spec, (char **)options, device, message));
}

int tcprobe_shape(tcprobe_device device, const tcprobe_product *product, tcprobe_array *d, int64_t shape[TCPROBE_MAX_DIMENSIONS],
                  char **message) {
    ENTER(goShape(device, (tcprobe_product *)product, d, shape, message));
}

int tcprobe_matmul(tcprobe_device device, const tcprobe_product *product, const tcprobe_array *d, char **message) {
    ENTER(goMatmul(device, (tcprobe_product *)product, (tcprobe_array *)d, message));
}

int tcprobe_compare(tcprobe_device device, tcprobe_device second, const tcprobe_product *product, char **message) {
    ENTER(goCompare(device, second, (tcprobe_product *)product, message));
}

int tcprobe_describe(tcprobe_device device, const tcprobe_product *product, char **message) {
    ENTER(goDescribe(device, (tcprobe_product *)product, message));
}

void tcprobe_close(tcprobe_device device) {
    if (forked) return;
    uint64_t modes = swap_modes(DEFAULT_MODES);
    goClose(device);
    swap_modes(modes);
}

const char *tcprobe_version(void) {
    if (forked) return "unknown";
    uint64_t modes = swap_modes(DEFAULT_MODES);
    const char *version = goVersion();
    swap_modes(modes);
    return version;
}

void tcprobe_free(char *message) { free(message); }

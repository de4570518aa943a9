// Binds NVIDIA's libraries at run time, and gives each function of api.h a wrapper named tc_<name> that Go can call.
#include <stdint.h>

#include "api.h"

#define TC_ENUM(name, value) tc_##name = value,
enum { TC_CONSTANTS(TC_ENUM) };

#define TC_PROTOTYPE(name, symbol, parameters, arguments) tc_enum tc_##name parameters;
TC_CUDA(TC_PROTOTYPE)
TC_NVML(TC_PROTOTYPE)
TC_NVML_OPTIONAL(TC_PROTOTYPE)

// These take what package library loaded. They return NULL, or else the name of a function that it lacks.
typedef void *(*tc_finder)(void *library, const char *symbol);
const char *tc_bind_cuda(void *library, tc_finder find);
const char *tc_bind_nvml(void *library, tc_finder find);

// These make the calls whose arguments hold further pointers, which Go cannot pass.
tc_enum tc_compile(tc_module *module, const char *ptx, char *errors, char *remarks, size_t size);
tc_enum tc_launch(tc_function function, unsigned int blocks, unsigned int threads, tc_address *arguments, int count);

// This gives the UUID of the whole card, and that of the device, which differ for a part of a partitioned GPU.
tc_enum tc_get_uuids(tc_uuid *card, tc_uuid *own, int device);

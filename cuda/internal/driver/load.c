//go:build cgo && (linux || windows)

#include "load.h"

#define POINTER(name, symbol, parameters, arguments) static tc_enum (*name) parameters;
TC_CUDA(POINTER)
TC_CUDA_OPTIONAL(POINTER)
TC_NVML(POINTER)
TC_NVML_OPTIONAL(POINTER)

#define WRAPPER(name, symbol, parameters, arguments) tc_enum tc_##name parameters { return name arguments; }
TC_CUDA(WRAPPER)
TC_NVML(WRAPPER)

#define GUARDED(name, symbol, parameters, arguments) \
	tc_enum tc_##name parameters { return name == NULL ? tc_NVML_ERROR_FUNCTION_NOT_FOUND : name arguments; }
TC_NVML_OPTIONAL(GUARDED)

#define BIND(name, symbol, parameters, arguments) name = (tc_enum (*) parameters)find_symbol(library, #symbol);
#define REQUIRE(name, symbol, parameters, arguments) if (name == NULL) return #symbol;

const char *tc_bind_cuda(void *library, tc_finder find_symbol) {
	TC_CUDA(BIND)
	TC_CUDA_OPTIONAL(BIND)
	TC_CUDA(REQUIRE)
	return NULL;
}

const char *tc_bind_nvml(void *library, tc_finder find_symbol) {
	TC_NVML(BIND)
	TC_NVML_OPTIONAL(BIND)
	TC_NVML(REQUIRE)
	return NULL;
}

tc_enum tc_compile(tc_module *module, const char *ptx, char *errors, char *remarks, size_t size) {
	tc_enum options[] = {
		tc_CU_JIT_ERROR_LOG_BUFFER, tc_CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES,
		tc_CU_JIT_INFO_LOG_BUFFER, tc_CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES,
	};
	// A size goes in the pointer itself, not behind it.
	void *values[] = {errors, (void *)(uintptr_t)size, remarks, (void *)(uintptr_t)size};
	return cuModuleLoadDataEx(module, ptx, 4, options, values);
}

tc_enum tc_launch(tc_function function, unsigned int blocks, unsigned int threads, tc_address *arguments, int count) {
	void *parameters[count];
	for (int i = 0; i < count; i++) parameters[i] = &arguments[i];
	return cuLaunchKernel(function, blocks, 1, 1, threads, 1, 1, 0, NULL, parameters, NULL);
}

tc_enum tc_get_uuids(tc_uuid *card, tc_uuid *own, int device) {
	tc_enum code = cuDeviceGetUuid((tc_uuid_out)card, device);
	if (cuDeviceGetUuid_v2 == NULL || cuDeviceGetUuid_v2((tc_uuid_out)own, device) != 0) *own = *card;
	return code;
}

// The part of NVIDIA's driver API and management library that tcprobe calls, so that building needs no toolkit.
// A test compiles every line of it against cuda.h and nvml.h.
#ifndef TCPROBE_API_H
#define TCPROBE_API_H

#include <stddef.h>

typedef unsigned int tc_enum; // any of NVIDIA's enumerations, results included
typedef unsigned long long tc_address;
typedef struct CUctx_st *tc_context;
typedef struct CUmod_st *tc_module;
typedef struct CUfunc_st *tc_function;
typedef struct CUstream_st *tc_stream;
typedef struct CUevent_st *tc_event;
typedef struct CUuuid_st *tc_uuid_out;
typedef struct nvmlDevice_st *tc_nvml_device;
typedef struct nvmlUtilization_st *tc_utilization_out;
typedef struct nvmlMemory_st *tc_memory_out;
typedef struct nvmlProcessInfo_v2_st *tc_processes;
typedef struct nvmlFieldValue_st *tc_fields_out;
#ifndef TC_MARGIN_OUT // NVIDIA's structure has no tag, so the test names its type
#define TC_MARGIN_OUT void *
#endif
typedef TC_MARGIN_OUT tc_margin_out;

// What the pointers named _out point to.
typedef struct { char bytes[16]; } tc_uuid;
typedef struct { unsigned int gpu, memory; } tc_utilization;
typedef struct { unsigned long long total, free, used; } tc_memory;
typedef struct { unsigned int fieldId, scopeId; long long timestamp, latencyUsec; tc_enum valueType, nvmlReturn; long long value; } tc_field;
typedef struct { unsigned int version; int marginTemperature; } tc_margin;

// X(name, value)
#define TC_CONSTANTS(X) \
	X(CU_CTX_SCHED_BLOCKING_SYNC, 4) \
	X(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, 16) \
	X(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, 75) \
	X(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, 76) \
	X(CU_JIT_INFO_LOG_BUFFER, 3) \
	X(CU_JIT_INFO_LOG_BUFFER_SIZE_BYTES, 4) \
	X(CU_JIT_ERROR_LOG_BUFFER, 5) \
	X(CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES, 6) \
	X(NVML_CLOCK_SM, 1) \
	X(NVML_CLOCK_MEM, 2) \
	X(NVML_TEMPERATURE_GPU, 0) \
	X(NVML_TEMPERATURE_THRESHOLD_SLOWDOWN, 1) \
	X(NVML_FI_DEV_POWER_INSTANT, 186) \
	X(NVML_FI_DEV_TEMPERATURE_SLOWDOWN_TLIMIT, 194) \
	X(NVML_VALUE_TYPE_DOUBLE, 0) \
	X(NVML_VALUE_TYPE_UNSIGNED_SHORT, 6) \
	X(nvmlMarginTemperature_v1, 0x1000008) \
	X(NVML_ERROR_INSUFFICIENT_SIZE, 7) \
	X(NVML_ERROR_FUNCTION_NOT_FOUND, 13) \
	X(NVML_SYSTEM_DRIVER_VERSION_BUFFER_SIZE, 80)

// X(name in NVIDIA's manual, symbol, parameters, arguments)
#define TC_CUDA(X) \
	X(cuInit, cuInit, (unsigned int flags), (flags)) \
	X(cuDriverGetVersion, cuDriverGetVersion, (int *version), (version)) \
	X(cuDeviceGetCount, cuDeviceGetCount, (int *count), (count)) \
	X(cuDeviceGet, cuDeviceGet, (int *device, int ordinal), (device, ordinal)) \
	X(cuDeviceGetName, cuDeviceGetName, (char *name, int size, int device), (name, size, device)) \
	X(cuDeviceGetUuid, cuDeviceGetUuid, (tc_uuid_out uuid, int device), (uuid, device)) \
	X(cuDeviceGetPCIBusId, cuDeviceGetPCIBusId, (char *id, int size, int device), (id, size, device)) \
	X(cuDeviceGetAttribute, cuDeviceGetAttribute, (int *value, tc_enum which, int device), (value, which, device)) \
	X(cuCtxCreate, cuCtxCreate_v2, (tc_context *context, unsigned int flags, int device), (context, flags, device)) \
	X(cuCtxDestroy, cuCtxDestroy_v2, (tc_context context), (context)) \
	X(cuCtxPushCurrent, cuCtxPushCurrent_v2, (tc_context context), (context)) \
	X(cuCtxPopCurrent, cuCtxPopCurrent_v2, (tc_context *context), (context)) \
	X(cuCtxSynchronize, cuCtxSynchronize, (void), ()) \
	X(cuModuleLoadDataEx, cuModuleLoadDataEx, \
		(tc_module *module, const void *image, unsigned int count, tc_enum *options, void **values), \
		(module, image, count, options, values)) \
	X(cuModuleUnload, cuModuleUnload, (tc_module module), (module)) \
	X(cuModuleGetFunction, cuModuleGetFunction, \
		(tc_function *function, tc_module module, const char *name), (function, module, name)) \
	X(cuMemAlloc, cuMemAlloc_v2, (tc_address *address, size_t size), (address, size)) \
	X(cuMemFree, cuMemFree_v2, (tc_address address), (address)) \
	X(cuMemsetD8, cuMemsetD8_v2, (tc_address to, unsigned char value, size_t size), (to, value, size)) \
	X(cuMemcpyHtoD, cuMemcpyHtoD_v2, (tc_address to, const void *from, size_t size), (to, from, size)) \
	X(cuMemcpyDtoH, cuMemcpyDtoH_v2, (void *to, tc_address from, size_t size), (to, from, size)) \
	X(cuEventCreate, cuEventCreate, (tc_event *event, unsigned int flags), (event, flags)) \
	X(cuEventRecord, cuEventRecord, (tc_event event, tc_stream stream), (event, stream)) \
	X(cuEventElapsedTime, cuEventElapsedTime, (float *ms, tc_event start, tc_event end), (ms, start, end)) \
	X(cuEventDestroy, cuEventDestroy_v2, (tc_event event), (event)) \
	X(cuLaunchKernel, cuLaunchKernel, \
		(tc_function function, unsigned int gx, unsigned int gy, unsigned int gz, \
			unsigned int bx, unsigned int by, unsigned int bz, unsigned int shared, \
			tc_stream stream, void **parameters, void **extra), \
		(function, gx, gy, gz, bx, by, bz, shared, stream, parameters, extra))

// Old drivers lack this one, which tells the parts of a partitioned GPU apart.
#define TC_CUDA_OPTIONAL(X) \
	X(cuDeviceGetUuid_v2, cuDeviceGetUuid_v2, (tc_uuid_out uuid, int device), (uuid, device))

#define TC_NVML(X) \
	X(nvmlInit, nvmlInit_v2, (void), ()) \
	X(nvmlShutdown, nvmlShutdown, (void), ()) \
	X(nvmlSystemGetDriverVersion, nvmlSystemGetDriverVersion, (char *version, unsigned int size), (version, size)) \
	X(nvmlDeviceGetHandleByPciBusId, nvmlDeviceGetHandleByPciBusId_v2, \
		(const char *id, tc_nvml_device *device), (id, device)) \
	X(nvmlDeviceGetUtilizationRates, nvmlDeviceGetUtilizationRates, \
		(tc_nvml_device device, tc_utilization_out rates), (device, rates)) \
	X(nvmlDeviceGetMemoryInfo, nvmlDeviceGetMemoryInfo, (tc_nvml_device device, tc_memory_out memory), (device, memory))

// A driver may lack any of these, which only describe the card's state.
#define TC_NVML_OPTIONAL(X) \
	X(nvmlDeviceGetClockInfo, nvmlDeviceGetClockInfo, \
		(tc_nvml_device device, tc_enum which, unsigned int *mhz), (device, which, mhz)) \
	X(nvmlDeviceGetPowerUsage, nvmlDeviceGetPowerUsage, (tc_nvml_device device, unsigned int *mw), (device, mw)) \
	X(nvmlDeviceGetTemperature, nvmlDeviceGetTemperature, \
		(tc_nvml_device device, tc_enum which, unsigned int *celsius), (device, which, celsius)) \
	X(nvmlDeviceGetTemperatureThreshold, nvmlDeviceGetTemperatureThreshold, \
		(tc_nvml_device device, tc_enum which, unsigned int *celsius), (device, which, celsius)) \
	X(nvmlDeviceGetMarginTemperature, nvmlDeviceGetMarginTemperature, (tc_nvml_device device, tc_margin_out margin), (device, margin)) \
	X(nvmlDeviceGetFieldValues, nvmlDeviceGetFieldValues, \
		(tc_nvml_device device, int count, tc_fields_out fields), (device, count, fields)) \
	X(nvmlDeviceGetCurrentClocksThrottleReasons, nvmlDeviceGetCurrentClocksThrottleReasons, \
		(tc_nvml_device device, unsigned long long *reasons), (device, reasons)) \
	X(nvmlDeviceGetComputeRunningProcesses, nvmlDeviceGetComputeRunningProcesses_v3, \
		(tc_nvml_device device, unsigned int *count, tc_processes list), (device, count, list))

#endif

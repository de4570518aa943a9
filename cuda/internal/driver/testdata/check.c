// This file compiles only if api.h agrees with NVIDIA's headers.
#include <cuda.h>
#include <nvml.h>

#define TC_MARGIN_OUT nvmlMarginTemperature_t *
#include "api.h"

#define SAME(condition, what) _Static_assert(condition, what " differs from NVIDIA");
#define QUOTE(text) #text

#define CONSTANT(name, value) SAME(name == value, #name)
TC_CONSTANTS(CONSTANT)
CONSTANT(CUDA_SUCCESS, 0)
CONSTANT(NVML_SUCCESS, 0)

// The headers define a name such as cuMemAlloc as the symbol of its current version, and QUOTE sees the result.
#define FUNCTION(name, symbol, parameters, arguments) \
	SAME(__builtin_strcmp(QUOTE(name), #symbol) == 0, "the symbol " #symbol) \
	SAME(__builtin_types_compatible_p(__typeof__(&name), tc_enum (*) parameters), "the type of " #symbol)
TC_CUDA(FUNCTION)
TC_CUDA_OPTIONAL(FUNCTION)
TC_NVML(FUNCTION)
TC_NVML_OPTIONAL(FUNCTION)

#define FIELD(ours, theirs, field) \
	SAME(sizeof(ours) == sizeof(theirs) && offsetof(ours, field) == offsetof(theirs, field) && \
		sizeof((ours *)0)->field == sizeof((theirs *)0)->field, #ours "." #field)
FIELD(tc_uuid, CUuuid, bytes)
FIELD(tc_utilization, nvmlUtilization_t, gpu)
FIELD(tc_memory, nvmlMemory_t, free)
FIELD(tc_field, nvmlFieldValue_t, fieldId)
FIELD(tc_field, nvmlFieldValue_t, valueType)
FIELD(tc_field, nvmlFieldValue_t, nvmlReturn)
FIELD(tc_field, nvmlFieldValue_t, value)
FIELD(tc_margin, nvmlMarginTemperature_t, marginTemperature)
